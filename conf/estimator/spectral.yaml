spectral:
  _target_: hamid_jax.estimate.chains.spectral.Spectral
