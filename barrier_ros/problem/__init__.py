"""The problem to certify: its state variables, its sets and its settings.

Start at model.py, which defines `Problem`. loading/ reads a problem file, with the help of
value_parsing.py, and sets/ holds the geometry of the initial, unsafe and goal sets.
"""
