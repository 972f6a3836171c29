"""The learner under `rate`. Start at rate_learner.py.

B is a weighted sum of walls. fitting.py alternates the search in program.py with the proof in
prover.py; advice.py explains a poor result. The format1 modules serve `verify` alone.
"""
