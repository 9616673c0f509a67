"""Chains that are prepared and probed at one end, whose lines fix their parameters."""
