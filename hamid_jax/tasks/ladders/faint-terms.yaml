difficulty: σ
levels: [0.03, 0.1, 0.2, 0.4, 0.8]
task: |
  version: 1
  kind: unknown terms
  instances: {quick: 2, full: 12}
  about: Which 5 of 15 terms two qubits have
  start: 0.15
  dt: 0.15
  samples: 12
  sigma: $level
  terms: [5, 0.3, 1.2]
  model:
    qubits: 2
    graph: all
    candidates: {weight: 2}
    experiments:
    - state: 0 x+
      measure: {s1_x_i: X_i, s1_y_i: Y_i, s1_z_i: Z_i}
    - state: x+ y+
      measure: {s2_x_i: X_i, s2_y_i: Y_i, s2_z_i: Z_i}
    - state: y+ 0
      measure: {s3_x_i: X_i, s3_y_i: Y_i, s3_z_i: Z_i}
    - state: 1 y-
      measure: {s4_x_i: X_i, s4_y_i: Y_i, s4_z_i: Z_i}
    - state: x- 1
      measure: {s5_x_i: X_i, s5_y_i: Y_i, s5_z_i: Z_i}
    - state: y- x-
      measure: {s6_x_i: X_i, s6_y_i: Y_i, s6_z_i: Z_i}
