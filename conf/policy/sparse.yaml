sparse:
  _target_: hamid_jax.loop.policies.schedules.Sparse
  base: 1.125
  decay_times: 1.5
