"""Sequences of steps: their terms, their timing, and their evolution by small matrices."""
