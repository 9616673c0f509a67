name: far_coupling
_target_: hamid_jax.model.defects.far_coupling.far_coupling
size: 0.1  # the coupling of qubits two sites apart; a number or a list
fit: false  # true gives the estimator the defect too, with its size unknown
min: null  # the sizes that are physical, and the bounds of a fitted one
max: null
