mended:
  _target_: hamid_jax.estimators.mended.Mended
  effort: quick  # or thorough, as for ml
