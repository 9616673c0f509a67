"""Baselines from SciPy and the textbook, which know nothing of a model but its traces."""
