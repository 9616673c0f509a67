mended:
  _target_: hamid_jax.inference.mended.Mended
  effort: quick  # or thorough, as for ml
