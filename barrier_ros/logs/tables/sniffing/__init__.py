"""Guesses each setting of a table that the problem file leaves open, or refuses an ambiguous table.

The result is a complete `TableFormat`. Start at sniff_format.py.
"""
