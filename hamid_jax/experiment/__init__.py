"""One experiment: planning it, simulating it and reading its measured trace."""
