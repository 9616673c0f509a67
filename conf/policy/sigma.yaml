sigma:
  _target_: hamid_jax.loop.policies.adaptive.InverseWidth
  factor: 1.25
  decay_times: 1.0
