name: rydberg
_target_: hamid_jax.model.interacting.rydberg
disorder: 0.0  # each value is scaled by 1 ± up to this
seed: 0
tolerance: null  # bounds of ± this share of each undisordered value
states: 0  # random product states; 0 takes the one of alternating 0 and 1
measure: Z  # the Paulis that are read on every site
bitstrings: false  # whether noise=shots records whole bitstrings, in those bases
