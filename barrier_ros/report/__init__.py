"""The HTML reports and their plots. Start at certification_page.py and incident_page.py."""
