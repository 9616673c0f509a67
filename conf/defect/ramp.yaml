name: ramp
_target_: hamid_jax.model.defects.ramp.ramp
size: 0.05  # the time in which the Hamiltonian rises; a number or a list
fields: true  # false lets the couplings alone rise
fit: false  # true gives the estimator the defect too, with its size unknown
min: 0  # the sizes that are physical, and the bounds of a fitted one
max: null
