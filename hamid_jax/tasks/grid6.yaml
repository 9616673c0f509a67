version: 1
kind: lattices
about: One excitation on 2 × 3 sites, each prepared and measured
instances: {quick: 4, full: 32}
dt: 0.08
samples: 64
shots: 1000
model:
  qubits: 6
  graph:
    grid: [2, 3]
  parameters:
    w_i: {min: -2, max: 2}
    d_ij: {min: 1.5, max: 3.5}
  hamiltonian: {Z_i: w_i/2, X_i X_j: d_ij/2, Y_i Y_j: d_ij/2}
  experiments:
  - state: x+ 0 0 0 0 0
    measure: {from1_x_i: X_i, from1_y_i: Y_i}
  - state: 0 x+ 0 0 0 0
    measure: {from2_x_i: X_i, from2_y_i: Y_i}
  - state: 0 0 x+ 0 0 0
    measure: {from3_x_i: X_i, from3_y_i: Y_i}
  - state: 0 0 0 x+ 0 0
    measure: {from4_x_i: X_i, from4_y_i: Y_i}
  - state: 0 0 0 0 x+ 0
    measure: {from5_x_i: X_i, from5_y_i: Y_i}
  - state: 0 0 0 0 0 x+
    measure: {from6_x_i: X_i, from6_y_i: Y_i}
