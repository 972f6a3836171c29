"""Counts each real run once, however many files hold it.

A good run that counts twice makes ε too small. So does a violating run that is mistaken for a
duplicate. Start at decision_table.py, which makes every such decision.

1. search_runs.py and search_fingerprints.py find pairs of runs that may be one, and align them.
2. comparison.py compares the aligned values.
3. run_entry.py lists the facts about a pair, and decision_table.py decides from those.
4. mark_duplicates.py applies the decisions for `certify`, and registry.py does so for `extend`.

empty_runs.py and recut_runs.py recognise the runs that no comparison of values can.
"""
