"""The certificate: a barrier with its risk bound, its file, and the wording of its claim.

Start at certificate.py. conditions.py says when a run violates the claim, and
classify_and_split_runs.py decides which runs the bound is about.
"""
