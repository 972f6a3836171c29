"""Tables in text files, as tools and people write them. Start at table_runs.py."""
