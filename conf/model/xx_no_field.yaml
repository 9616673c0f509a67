name: xx_no_field
_target_: hamid_jax.model.builtin.xx_no_field
disorder: 0.0  # each value is scaled by 1 ± up to this
seed: 0
tolerance: null  # bounds of ± this share of each undisordered value
