"""The barrier-ros command. Start at main.py.

Each subcommand is a module with two functions. `configure(parser)` declares its arguments, and
`run(arguments)` carries it out and returns the exit status.
"""
