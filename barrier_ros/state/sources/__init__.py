"""Sources read the values of variables from messages. Start at source.py.

topic_source.py reads the fields of a topic's messages, and `tf` reads poses from transforms.
"""
