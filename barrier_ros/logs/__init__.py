"""Reads runs from log files. Start at read_runs.py; `bags` and `tables` know the formats."""
