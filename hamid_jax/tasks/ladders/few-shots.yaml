difficulty: shots
levels: [256, 64, 16, 4, 1]
task: |
  version: 1
  kind: bitstrings
  instances: {quick: 2, full: 12}
  about: An Ising chain of 3 in three bases
  start: 0.2
  dt: 0.2
  samples: 10
  shots: $level
  model:
    qubits: 3
    graph: chain
    parameters:
      h_i: {min: -2, max: 2}
      g_i: {min: -2, max: 2}
      J_ij: {min: -2, max: 2}
    hamiltonian: {X_i: h_i, Z_i: g_i, Z_i Z_j: J_ij}
    experiments:
    - state: 1 x+ y-
      bases: [XXX, YYY, ZZZ]
    - state: y+ 0 x-
      bases: [XXX, YYY, ZZZ]
