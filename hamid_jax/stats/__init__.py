"""Likelihoods, priors, Fisher information and the tests of a residual. They know no model."""
