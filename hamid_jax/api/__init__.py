"""The public functions: each validates its input, and then calls down."""
