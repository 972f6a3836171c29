"""A module for each version of the certificate file. A released one never changes.

Each has `metadata` to write a certificate's entries, and `read` to check and read a file.
"""
