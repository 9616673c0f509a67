"""How far to trust values: bounds, identifiability, intervals and tests of the residual."""
