"""What to measure: plans that are the best over a whole prior."""
