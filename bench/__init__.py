"""Benchmarks, and the gate that CI holds them to. docs/benchmarks.md describes both."""
