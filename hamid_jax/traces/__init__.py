"""Simulation, noise, and reading and writing trace files."""
