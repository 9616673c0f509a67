"""Zhang and Sarovar's estimator: from ERA's invariants to a chosen polynomial root."""
