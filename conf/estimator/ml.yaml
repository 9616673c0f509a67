ml:
  _target_: hamid_jax.estimators.ml.MaximumLikelihood
  effort: quick  # or thorough, as `hamid identify` searches
  robust: false  # true leaves glitches out
