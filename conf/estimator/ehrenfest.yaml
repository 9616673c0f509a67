ehrenfest:
  _target_: hamid_jax.estimators.literature.ehrenfest.Ehrenfest
  weight: 3  # the most sites of an observable that gives equations
