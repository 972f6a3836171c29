"""Sets of states, and the interval arithmetic that tests whether a box touches one.

Start at region.py, which defines the interface. read_sets.py lists the kinds of set. A condition
goes through expression_parser.py, expression_resolver.py and interval_evaluation.py in turn.
"""
