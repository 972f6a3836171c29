"""Variables that are in no log, and are computed from the samples after synchronization.

elapsed_time.py computes the `clock` variable.
"""
