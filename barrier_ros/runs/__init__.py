"""Bags and tables in, runs out."""
