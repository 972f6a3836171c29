"""Reads a table in a given `TableFormat`, or refuses it and names the line and the column.

Nothing here guesses a setting. Start at table_runs.py.
"""
