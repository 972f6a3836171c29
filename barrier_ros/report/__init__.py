"""Plots and HTML pages. The only package that imports matplotlib."""
