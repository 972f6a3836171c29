"""The safety filter, which slows a command just enough that the robot can always stop in time.

Start at safety_filter.py. base_model.py bounds the base's speeds until it is at rest.
obstacle_check.py tests that motion against scans, and set_check.py against the unsafe sets. The
proof in docs/filter.md rests on those files and on state/scan.py. command_search.py only chooses
among commands that pass the test.
"""
