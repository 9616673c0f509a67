pgh:
  _target_: hamid_jax.loop.policies.adaptive.ParticleGuess
  factor: 1.0
  decay_times: 1.0
