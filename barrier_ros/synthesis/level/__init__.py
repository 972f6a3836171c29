"""The learner under `level`. Start at level_learner.py."""
