name: lattice
_target_: hamid_jax.model.builtin.lattice
disorder: 0.0  # each value is scaled by 1 ± up to this
seed: 0
tolerance: null  # bounds of ± this share of each undisordered value
columns: null  # qubits a row; by default the grid is as square as it can be
