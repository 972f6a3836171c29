"""Reads and writes runs as text tables, such as CSV files.

Start at read_table.py. It lets sniffing/ guess a `TableFormat` (table_format.py), and then lets
reader/ read the table strictly in that format.
"""
