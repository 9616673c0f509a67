"""Forward models: a trace and its Jacobian on a design, by whichever propagator costs least."""
