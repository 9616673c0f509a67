name: dephasing
_target_: hamid_jax.model.defects.dephasing.dephasing
size: 0.02  # twice the rate of a jump Z on each qubit; a number or a list
fit: false  # true gives the estimator the defect too, with its size unknown
min: 0  # the sizes that are physical, and the bounds of a fitted one
max: null
