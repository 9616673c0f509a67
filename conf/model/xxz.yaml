name: xxz
_target_: hamid_jax.model.interacting.xxz
disorder: 0.0  # each value is scaled by 1 ± up to this
seed: 0
tolerance: null  # bounds of ± this share of each undisordered value
states: 6  # random product states; 0 takes the one of alternating 0 and 1
measure: XYZ  # the Paulis that are read on every site
bitstrings: false  # whether noise=shots records whole bitstrings, in those bases
