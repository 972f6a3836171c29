"""Files in, runs out. Start at all_runs.py; `bags` and `tables` know the formats."""
