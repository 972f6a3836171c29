"""The monitor without ROS: messages and clock readings go in, and alerts and stops come out.

Start at supervisor.py, which decides whether the robot must stop by the rules in stop_rules.py.
It gets the status from live.py, which feeds samples to state_machine.py. replay.py feeds recorded
runs to the same state machine. Commands go through command_gate.py, where gate_filter.py applies
the safety filter of filter/.
"""
