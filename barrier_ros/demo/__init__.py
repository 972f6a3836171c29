"""The demo: `__main__` drives it, `stage` runs the nodes, and `story` says what they do."""
