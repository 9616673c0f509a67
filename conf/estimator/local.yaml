local:
  _target_: hamid_jax.estimators.literature.local.Local
  evaluations: 200  # at most, of a small model
