ml:
  _target_: hamid_jax.estimate.ml.MaximumLikelihood
