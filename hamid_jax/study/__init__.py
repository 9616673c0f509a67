"""Sweeps: their cells, one cell's run, the store and the statistics."""
