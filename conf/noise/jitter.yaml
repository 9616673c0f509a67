name: jitter
_target_: hamid_jax.noise.jitter.Jitter
jitter: 0.05  # rms, in sampling periods
