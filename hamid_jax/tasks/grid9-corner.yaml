version: 1
kind: lattices
about: One excitation on 3 × 3 sites, prepared in one corner alone
instances: {quick: 2, full: 32}
dt: 0.08
samples: 128
sigma: 0.02
model:
  qubits: 9
  graph:
    grid: [3, 3]
  parameters:
    w_i: {min: -2, max: 2}
    d_ij: {min: 1.5, max: 3.5}
  hamiltonian: {Z_i: w_i/2, X_i X_j: d_ij/2, Y_i Y_j: d_ij/2}
  experiments:
  - state: x+ 0 0 0 0 0 0 0 0
    measure: {from1_x_i: X_i, from1_y_i: Y_i}
