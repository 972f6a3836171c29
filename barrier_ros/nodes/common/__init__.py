"""What the nodes share: their process, parameters, subscriptions and launch files."""
