difficulty: samples
levels: [256, 128, 64, 32, 16]
task: |
  version: 1
  kind: chains
  instances: {quick: 2, full: 16}
  about: A chain of 3 at $level random times
  samples: $level
  random_until: 100
  sigma: 0.01
  model:
    qubits: 3
    graph: chain
    parameters:
      w_i: {min: 1, max: 3}
      d_ij: {min: 3, max: 6}
    hamiltonian: {Z_i: w_i/2, X_i X_j: d_ij/2, Y_i Y_j: d_ij/2}
    experiments:
    - state: y+ 0 0
      measure: {x: X1}
