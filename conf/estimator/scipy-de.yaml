scipy-de:
  _target_: hamid_jax.estimators.generic.evolution.Evolution
  effort: 1.0  # multiplies the work that one trace may take
  population: 8  # members for each parameter
