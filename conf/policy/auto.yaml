auto:
  _target_: hamid_jax.loop.policies.auto.Auto
