"""Summaries of logs for `barrier-ros inspect` and `init`. No claim depends on them.

Start at summarize_logs.py. It fills in the classes of summary.py from a bag or a table.
"""
