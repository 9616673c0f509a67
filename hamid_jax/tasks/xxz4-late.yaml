version: 1
kind: interacting
about: An XXZ chain of 4, seen only after several turns of its couplings
instances: {quick: 2, full: 16}
start: 15
dt: 0.1
samples: 32
sigma: 0.02
model:
  qubits: 4
  graph: chain
  parameters:
    h_i: {min: -2, max: 2}
    J_ij: {min: 0.5, max: 2.5}
    U_ij: {min: 0.5, max: 2.5}
  hamiltonian: {Z_i: h_i, X_i X_j: J_ij, Y_i Y_j: J_ij, Z_i Z_j: U_ij}
  experiments:
  - state: x+ y- x+ 1
    measure: {s1_x_i: X_i, s1_y_i: Y_i, s1_z_i: Z_i}
  - state: x- y- x+ x+
    measure: {s2_x_i: X_i, s2_y_i: Y_i, s2_z_i: Z_i}
