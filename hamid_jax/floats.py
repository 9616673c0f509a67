"""Numbers that keep a quotient finite where its divisor may be exactly 0, and change no other."""

TINY = 1e-300  # near the least float64
TINY_ROOT = 1e-150  # for a divisor that is used twice, such as a norm on both sides of a matrix
