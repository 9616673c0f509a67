name: jitter
_target_: hamid_jax.traces.noise.Jitter
jitter: 0.05  # rms, in sampling periods
