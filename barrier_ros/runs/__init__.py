"""Turns samples into runs, and decides what each run counts as.

Start at run_tracker.py, which finds where runs start and end, and at run_check.py, which finds
what is wrong with one run. Logs, the recorder, replay and the live monitor all use these two.
run_builder.py stores the samples of each run, and classify.py gives a stored run its class.
A run passes only on evidence: see start_evidence.py, sample_delay.py and monitor_stops.py.
"""
