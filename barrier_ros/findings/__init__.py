"""Findings say why a run violates the claim or does not count.

Start at finding.py. Decisions use a finding's code (codes.py). Its sentence (messages.py) is only
for people, and can be reworded freely.
"""
