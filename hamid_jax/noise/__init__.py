"""What a laboratory adds to a trace, and the likelihood that a fit assumes."""
