"""Training, and the only importer of torch. Start at pipeline.py; `rate` and `level` learn."""
