name: gaussian
_target_: hamid_jax.noise.gaussian.Gaussian
