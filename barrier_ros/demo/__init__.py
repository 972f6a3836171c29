"""`barrier-ros demo` records, certifies and monitors with real nodes. Start at example_demo.py."""
