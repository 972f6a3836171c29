"""The HTML pages and their plots. Start at certification.py and incident.py."""
