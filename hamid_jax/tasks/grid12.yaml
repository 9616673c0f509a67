version: 1
kind: lattices
about: The same on 3 × 4 sites
instances: {quick: 2, full: 16}
dt: 0.08
samples: 64
sigma: 0.05
model:
  qubits: 12
  graph:
    grid: [3, 4]
  parameters:
    w_i: {min: -2, max: 2}
    d_ij: {min: 1.5, max: 3.5}
  hamiltonian: {Z_i: w_i/2, X_i X_j: d_ij/2, Y_i Y_j: d_ij/2}
  experiments:
  - state: x+ 0 0 0 0 0 0 0 0 0 0 0
    measure: {from1_x_i: X_i, from1_y_i: Y_i}
  - state: 0 x+ 0 0 0 0 0 0 0 0 0 0
    measure: {from2_x_i: X_i, from2_y_i: Y_i}
  - state: 0 0 x+ 0 0 0 0 0 0 0 0 0
    measure: {from3_x_i: X_i, from3_y_i: Y_i}
  - state: 0 0 0 x+ 0 0 0 0 0 0 0 0
    measure: {from4_x_i: X_i, from4_y_i: Y_i}
  - state: 0 0 0 0 x+ 0 0 0 0 0 0 0
    measure: {from5_x_i: X_i, from5_y_i: Y_i}
  - state: 0 0 0 0 0 x+ 0 0 0 0 0 0
    measure: {from6_x_i: X_i, from6_y_i: Y_i}
  - state: 0 0 0 0 0 0 x+ 0 0 0 0 0
    measure: {from7_x_i: X_i, from7_y_i: Y_i}
  - state: 0 0 0 0 0 0 0 x+ 0 0 0 0
    measure: {from8_x_i: X_i, from8_y_i: Y_i}
  - state: 0 0 0 0 0 0 0 0 x+ 0 0 0
    measure: {from9_x_i: X_i, from9_y_i: Y_i}
  - state: 0 0 0 0 0 0 0 0 0 x+ 0 0
    measure: {from10_x_i: X_i, from10_y_i: Y_i}
  - state: 0 0 0 0 0 0 0 0 0 0 x+ 0
    measure: {from11_x_i: X_i, from11_y_i: Y_i}
  - state: 0 0 0 0 0 0 0 0 0 0 0 x+
    measure: {from12_x_i: X_i, from12_y_i: Y_i}
