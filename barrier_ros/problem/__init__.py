"""The problem file, its variables and its sets."""
