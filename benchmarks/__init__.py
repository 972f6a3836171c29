"""Measurements of speed, memory and tightness. Each module prints a Markdown table."""

import os

# The command does the same. This must be set before numpy is imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
