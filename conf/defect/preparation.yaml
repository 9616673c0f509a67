name: preparation
_target_: hamid_jax.model.defects.preparation.preparation
size: 0.02  # each qubit's probability of the orthogonal state; a number or a list
fit: false  # true gives the estimator the defect too, with its size unknown
min: 0  # the sizes that are physical, and the bounds of a fitted one
max: 0.5  # more would be the orthogonal state with less
