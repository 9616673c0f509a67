"""Running kernels: where they run, how they compile, and how trials are batched."""
