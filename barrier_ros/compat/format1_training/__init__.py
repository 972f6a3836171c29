"""The trainers of certificate format 1, which only `verify` uses. Start at learners.py.

They must go on giving the same weights, bit for bit.
"""
