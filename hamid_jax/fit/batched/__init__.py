"""One fit from one start: its data, its space, its iteration and the test of its residual."""
