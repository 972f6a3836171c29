"""Reads poses from /tf and /tf_static as tf2 does, but reports the faults that tf2 hides.

Start at tf_source.py. It finds a chain of transforms in frame_tree.py, and interpolates each in
its transform_buffer.py. conflicts.py detects broadcasters that disagree.
"""
