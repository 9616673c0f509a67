"""From data to a `FitResult`, by the batched solver or the sparse one."""
