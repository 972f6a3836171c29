"""What earlier releases need, kept out of the way of today's code.

Start at format_rules.py, which says how each certificate format differs. released_finding_texts.py
reads the reasons that formats 1 and 2 stored as text, and format1_training/ lets `verify` train a
format 1 certificate again. format2_action_status.py finds missions as format 2 did.
launch_scope.py works around a limit of ROS 2's launch system.
"""
