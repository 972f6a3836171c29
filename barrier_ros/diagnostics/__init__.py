"""Explains why there is no certificate, and warns about doubtful runs. No claim rests on it.

Start at group_by_cause.py. It takes the findings of each run, lets likely_causes.py and
speed_checks.py name a likelier cause, and groups the runs by cause. catalog.py holds the words for
each cause, and fault_text.py puts them together. warnings.py holds the checks for a certificate's
warnings.
"""
