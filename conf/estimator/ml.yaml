ml:
  _target_: hamid_jax.estimate.ml.MaximumLikelihood
  effort: quick  # or thorough, as `hamid identify` searches
  robust: false  # true leaves glitches out
