"""Messages to samples (assembly.py), to runs (cutting.py), to accounts (accounting.py)."""
