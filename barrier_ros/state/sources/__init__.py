"""Where values come from: a message in, readings out. Start at source.py."""
