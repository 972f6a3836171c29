"""What a log holds, and a problem file to start from."""
