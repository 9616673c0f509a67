name: pulse_angle
_target_: hamid_jax.model.defects.pulse_angle.pulse_angle
size: 0.02  # the share by which every pulse is too strong; a number or a list
fit: false  # true gives the estimator the defect too, with its size unknown
min: null  # the sizes that are physical, and the bounds of a fitted one
max: null
