"""Poses from tf. Start at `chain.py`, which follows one path through the `tree` of `link`s."""
