"""The barrier-ros command, a module a subcommand. Start at main.py."""
