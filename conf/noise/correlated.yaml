name: correlated
_target_: hamid_jax.traces.noise.Correlated
correlation: 0.5  # of neighbouring samples
