"""`barrier-ros init` drafts a problem file from pilot runs. Start at draft_problem.py."""
