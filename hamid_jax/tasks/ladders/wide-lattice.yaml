difficulty: sites a side
levels: [2, 3, 4, 5, 7]
sites: {2: 4, 3: 9, 4: 16, 5: 25, 7: 49}  # at each level; `$others` is a 0 for each but the first
task: |
  version: 1
  kind: lattices
  instances: {quick: 2, full: 12}
  about: One excitation on $level × $level sites, prepared in one corner alone
  dt: 0.08
  samples: 48
  sigma: 0.05
  model:
    qubits: $sites
    graph:
      grid: [$level, $level]
    parameters:
      w_i: {min: -2, max: 2}
      d_ij: {min: 1.5, max: 3.5}
    hamiltonian: {Z_i: w_i/2, X_i X_j: d_ij/2, Y_i Y_j: d_ij/2}
    experiments:
    - state: x+ $others
      measure: {x_i: X_i, y_i: Y_i}
