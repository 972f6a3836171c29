"""The demo: `__main__` drives it, `stage` runs the nodes, and `story` says what they do.

`mission_story` is the same for a robot on a map, which obeys the gate.
"""
