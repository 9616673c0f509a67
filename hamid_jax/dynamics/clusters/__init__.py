"""Interacting qubits: whole states with no matrix, and sums over clusters for any size."""
