"""The estimators, behind one signature, and what they know of a model before any fit."""
