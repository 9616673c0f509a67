"""Benchmarks, the regression gate and the long validations."""
