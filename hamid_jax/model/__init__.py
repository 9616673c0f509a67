"""Pauli algebra, model files and the linear dynamics derived from them."""
