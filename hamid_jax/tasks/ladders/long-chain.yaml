difficulty: qubits
levels: [3, 6, 9, 12, 16, 24]
sites: {3: 3, 6: 6, 9: 9, 12: 12, 16: 16, 24: 24}  # at each level; `$others` is a 0 for each but the first
task: |
  version: 1
  kind: chains
  instances: {quick: 2, full: 16}
  about: A disordered chain of $level, seen through its first qubit
  dt: 0.12
  samples: 400
  sigma: 0.003
  model:
    qubits: $level
    graph: chain
    parameters:
      w_i: {min: 1.5, max: 2.5}
      d_ij: {min: 4, max: 5.5}
    hamiltonian: {Z_i: w_i/2, X_i X_j: d_ij/2, Y_i Y_j: d_ij/2}
    experiments:
    - state: y+ $others
      measure: {x: X1}
