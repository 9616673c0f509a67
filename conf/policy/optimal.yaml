optimal:
  _target_: hamid_jax.loop.policies.schedules.Optimal
