spectral:
  _target_: hamid_jax.fit.chains.spectral.Spectral
