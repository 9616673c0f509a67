"""Where fits of any model begin. Each start is one file, and a `Structure` puts them in order."""
