name: zz
_target_: hamid_jax.model.defects.zz.zz
size: 0.1  # twice the coefficient of ZZ on each coupled pair; a number or a list
fit: false  # true gives the estimator the defect too, with its size unknown
min: null  # the sizes that are physical, and the bounds of a fitted one
max: null
