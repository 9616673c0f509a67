"""The estimators, behind one signature: the fit, its starts, the one search and its verdict."""
