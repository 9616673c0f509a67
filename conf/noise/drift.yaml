name: drift
_target_: hamid_jax.noise.drift.Drift
share: 1.0  # the deviation of the 1/f drift, over sigma
