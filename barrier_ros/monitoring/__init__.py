"""The monitor as a plain state machine: samples and time in, verdicts out. Start at machine.py."""
