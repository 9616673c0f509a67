name: correlated
_target_: hamid_jax.noise.correlated.Correlated
correlation: 0.5  # of neighbouring samples
