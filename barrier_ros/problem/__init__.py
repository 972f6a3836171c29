"""What is to be certified. Start at model.py."""
