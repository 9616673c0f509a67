scipy-restarts:
  _target_: hamid_jax.estimators.generic.restarts.Restarts
  effort: 1.0  # multiplies the work that one trace may take
  growth: 1.6  # of the window
