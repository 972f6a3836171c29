"""Geometry and expressions. Start at region.py; kinds.py lists the kinds of set."""
