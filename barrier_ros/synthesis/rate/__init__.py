"""The learner under `rate`. Start at rate_learner.py."""
