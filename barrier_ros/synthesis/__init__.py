"""Trains a barrier on runs. A fault here can cost a certificate, but cannot falsify the proofs.

Start at pipeline.py. A method (pick.py, subgradient.py or holdout_threshold.py) decides which runs
to train on, and the learner of the problem's condition (rate/ or level/) fits a barrier to them.
"""
