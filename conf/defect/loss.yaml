name: loss
_target_: hamid_jax.model.defects.loss.loss
size: 0.02  # the rate of a jump L on each qubit; a number or a list
fit: false  # true gives the estimator the defect too, with its size unknown
min: 0  # the sizes that are physical, and the bounds of a fitted one
max: null
