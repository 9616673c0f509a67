smc:
  _target_: hamid_jax.estimators.literature.smc.SequentialMonteCarlo
  particles: 2000
  a: 0.9  # of Liu and West's resampling
