"""Long tables, whose rows name their own states and observables, or bases and outcomes."""
