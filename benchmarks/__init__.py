"""Measurements of speed, memory and tightness. Each module prints a Markdown table."""

import os

# As the command does; this must come before numpy loads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
