name: delay
_target_: hamid_jax.model.defects.delay.delay
size: 0.005  # the time evolved before t = 0; a number or a list
fit: false  # true gives the estimator the defect too, with its size unknown
min: 0  # the sizes that are physical, and the bounds of a fitted one
max: null
