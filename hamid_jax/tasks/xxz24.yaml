version: 1
kind: interacting
about: An XXZ chain of 24, from 12 product states at short times
instances: {quick: 1, full: 8}
dt: 0.05
samples: 12
sigma: 0.01
diameter: 7
model:
  qubits: 24
  graph: chain
  parameters:
    h_i: {min: -1, max: 1}
    J_ij: {min: 0.2, max: 0.8}
    U_ij: {min: 0.2, max: 0.8}
  hamiltonian: {Z_i: h_i, X_i X_j: J_ij, Y_i Y_j: J_ij, Z_i Z_j: U_ij}
  experiments:
  - state: y+ x+ y+ 0 y- x+ y+ 0 1 y- x- y+ x- 1 y- y+ 1 y- x+ y- x+ x+ x- x-
    measure: {s1_x_i: X_i, s1_y_i: Y_i, s1_z_i: Z_i}
  - state: y- y+ 1 x+ y- y+ 0 x- x- x+ y- y- x+ 1 1 1 x+ 1 y- 1 y- y- 0 y+
    measure: {s2_x_i: X_i, s2_y_i: Y_i, s2_z_i: Z_i}
  - state: y- 0 x- 1 1 x- y- x- y+ x- 0 x- x+ x- 0 y- x- 0 y+ y+ x+ y+ x- y+
    measure: {s3_x_i: X_i, s3_y_i: Y_i, s3_z_i: Z_i}
  - state: x- x+ x- y- x- y+ 0 1 x+ x- y+ 0 y+ 1 1 1 x- 1 1 x+ x+ y- x+ 1
    measure: {s4_x_i: X_i, s4_y_i: Y_i, s4_z_i: Z_i}
  - state: x- 1 y- x+ y+ 1 x- y+ 0 x- x- 1 y- 0 0 y- 0 x- 1 y- 1 y- 1 y-
    measure: {s5_x_i: X_i, s5_y_i: Y_i, s5_z_i: Z_i}
  - state: x- 0 y+ x+ x+ x+ 1 x- y- x+ 0 0 y- y- x+ x+ 0 y- x+ 0 x+ y- 1 y+
    measure: {s6_x_i: X_i, s6_y_i: Y_i, s6_z_i: Z_i}
  - state: y+ y- x+ y- y- x- x- y- x+ 1 x- 1 y- y- 0 y+ y+ 0 x+ x+ y- y+ x+ x-
    measure: {s7_x_i: X_i, s7_y_i: Y_i, s7_z_i: Z_i}
  - state: x- y- x+ x- y+ x- y- x- 1 1 0 y- 0 x+ x- y- 1 x- x- y+ x- 0 0 y-
    measure: {s8_x_i: X_i, s8_y_i: Y_i, s8_z_i: Z_i}
  - state: y- y- y+ 1 y- y+ x+ 1 y- 0 x- 0 x+ x- 0 x+ x- y+ x+ y+ 0 x+ x- y-
    measure: {s9_x_i: X_i, s9_y_i: Y_i, s9_z_i: Z_i}
  - state: 1 0 x- x- x+ x+ x+ 0 y- 0 0 1 x- x+ 1 y- x- 0 1 1 0 y+ 0 y-
    measure: {s10_x_i: X_i, s10_y_i: Y_i, s10_z_i: Z_i}
  - state: y- y+ y+ x+ 0 x- 1 x+ x- 0 1 1 y- y+ x- 0 0 0 y- 0 y- y+ 1 x-
    measure: {s11_x_i: X_i, s11_y_i: Y_i, s11_z_i: Z_i}
  - state: y- x- x+ y+ 1 1 0 x- y+ y- y- 1 1 y+ y+ x- x+ 1 y+ 0 y+ y- y- 0
    measure: {s12_x_i: X_i, s12_y_i: Y_i, s12_z_i: Z_i}
