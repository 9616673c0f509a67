name: xx
_target_: hamid_jax.model.builtin.xx
disorder: 0.0  # each value is scaled by 1 ± up to this
seed: 0
tolerance: null  # bounds of ± this share of each undisordered value
