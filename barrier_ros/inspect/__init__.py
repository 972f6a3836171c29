"""`inspect` and `init`: guesses, on which no claim rests. Start at surveying.py and starter.py."""
