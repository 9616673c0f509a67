"""Where fits begin. Each start is one file, and `plan.py` puts them in order."""
