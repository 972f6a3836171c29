"""The example systems and their problem files."""
