"""B, its proofs, the risk bounds and the claim. Start at contents.py and conditions.py."""
