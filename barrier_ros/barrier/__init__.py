"""The barrier function B, the proofs of its bounds, and its ONNX graph. B is negative where safe.

Start at function.py. set_bounds.py proves B's bounds on the initial and unsafe sets, and
tightening.py bounds how fast B can rise between samples. docs/guarantee.md has the mathematics.
"""
