"""From YAML, or from a certificate's data, to a Problem. Start at loader.py."""
