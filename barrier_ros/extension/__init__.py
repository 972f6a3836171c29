"""`extend`: a new risk bound for a certificate's barrier, from runs that it has never seen.

evaluate_batch.py judges the runs, update_certificate.py adds them to the certificate's list, and
pipeline.py checks the result and adds its warnings. Start at pipeline.py.
"""
