"""The estimators, behind one signature, and the Cramér–Rao bound."""
