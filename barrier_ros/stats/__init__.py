"""The statistics: the risk bound ε, the split of the runs, and the number of runs to record.

Start at risk_bounds.py. Throughout, k of n runs count against the barrier, and the confidence is
1 − β. For runs that are chained or come in groups, go on to independence.py.
"""
