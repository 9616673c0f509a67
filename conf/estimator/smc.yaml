smc:
  _target_: hamid_jax.estimate.literature.smc.SequentialMonteCarlo
  particles: 1000
  a: 0.98  # of Liu and West's resampling
