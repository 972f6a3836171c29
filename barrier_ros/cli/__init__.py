"""The barrier-ros command."""
