"""Turns messages into samples of the state. Start at pipeline.py.

`sources` read values from messages, stamp_checks.py checks their stamps, synchronizer.py combines
them into samples, and dropout_and_freeze_checks.py checks the values. `derived` adds the variables
that no log holds. base_check.py compares the speeds of a base with its commands.
"""
