"""The learner for the `level` condition, which fits an envelope around the runs.

Start at level_learner.py. envelope_selection.py chooses the envelope's views, and
ellipsoid_fitting.py fits each of them.
"""
