"""The trainers of certificate format 1, which only `verify` uses. Start at learners.py.

They must keep giving the same weights, bit for bit. So must the code in synthesis/ that they use.
"""
