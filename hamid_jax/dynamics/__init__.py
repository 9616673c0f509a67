"""A model's smallest linear system, its trace and its derivatives."""
