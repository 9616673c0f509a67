name: gaussian
_target_: hamid_jax.traces.noise.Gaussian
