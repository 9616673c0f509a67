difficulty: first time
levels: [0.25, 0.5, 1, 2, 4, 8]
task: |
  version: 1
  kind: interacting
  instances: {quick: 2, full: 12}
  about: An XXZ chain of 3, seen from t = $level on
  start: $level
  dt: 0.1
  samples: 16
  sigma: 0.02
  model:
    qubits: 3
    graph: chain
    parameters:
      h_i: {min: -2, max: 2}
      J_ij: {min: 0.5, max: 2.5}
      U_ij: {min: 0.5, max: 2.5}
    hamiltonian: {Z_i: h_i, X_i X_j: J_ij, Y_i Y_j: J_ij, Z_i Z_j: U_ij}
    experiments:
    - state: x+ y- 1
      measure: {x_i: X_i, y_i: Y_i, z_i: Z_i}
