"""Example systems and their problem files. Start at catalog.py."""
