ehrenfest:
  _target_: hamid_jax.estimate.literature.ehrenfest.Ehrenfest
  weight: 3  # the most sites of an observable that gives equations
