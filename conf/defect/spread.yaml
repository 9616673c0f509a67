name: spread
_target_: hamid_jax.model.defects.spread.spread
size: 0.02  # the deviation of a field that all sites share; a number or a list
fit: false  # true gives the estimator the defect too, with its size unknown
min: 0  # the sizes that are physical, and the bounds of a fitted one
max: null
