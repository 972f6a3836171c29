"""Safety certificates and a live monitor from recorded robot runs."""

__version__ = "0.1.0"
