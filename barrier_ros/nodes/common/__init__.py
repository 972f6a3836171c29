"""What the nodes share: their process, parameters, subscriptions and launch files.

Start at process.py, which runs a node, and subscriptions.py, which connects it to its topics.
"""
