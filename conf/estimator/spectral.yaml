spectral:
  _target_: hamid_jax.estimate.spectral.Spectral
