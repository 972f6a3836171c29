"""`barrier-ros init` drafts a problem file from pilot runs. Start at draft_problem.py.

draft_filter.py adds the safety filter's keys, from the messages that recordings.py reads.
"""
