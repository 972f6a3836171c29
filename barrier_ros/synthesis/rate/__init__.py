"""The learner for the `rate` condition, under which B is a weighted sum of tanh units.

Start at rate_learner.py. search_and_prove.py alternates the search in column_generation.py with
the proof in bound_prover.py.

Two terms recur here. The *gap* is γ - α. A step's *slope ratio* is its tightened slope of B,
divided by the allowed slope (γ - α) / T, so the condition holds where all ratios are below 1.
"""
