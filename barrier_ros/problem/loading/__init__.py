"""Builds a `Problem` from a YAML file or from the document stored in a certificate.

Start at loader.py. The other modules read one file format, or read and check one group of keys.
"""
