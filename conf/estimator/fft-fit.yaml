fft-fit:
  _target_: hamid_jax.estimators.generic.fft.FromSpectrum
  effort: 1.0  # multiplies the work that one trace may take
