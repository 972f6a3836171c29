"""Variables that are in no log, and are computed from the samples after synchronization.

derived_values.py inserts them in `StatePipeline`, so samples, runs and extracted tables hold them.
Only the `clock` is added later, by elapsed_time.py, because it needs the start of the run.
"""
