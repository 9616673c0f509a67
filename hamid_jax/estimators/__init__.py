"""The estimators that a sweep can name, but for those in `fit/` that the search starts from."""
