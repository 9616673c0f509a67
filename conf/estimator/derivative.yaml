derivative:
  _target_: hamid_jax.estimators.literature.derivative.Derivative
  degree: 4  # of the polynomial
  slack: 1.3  # a window's mean square residual, over the least of any
