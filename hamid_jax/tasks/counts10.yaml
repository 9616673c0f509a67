version: 1
kind: bitstrings
about: An Ising chain of 10 in three bases, with few shots
instances: {quick: 1, full: 8}
dt: 0.12
samples: 12
shots: 100
model:
  qubits: 10
  graph: chain
  parameters:
    h_i: {min: -1, max: 1}
    g_i: {min: -1, max: 1}
    J_ij: {min: -1, max: 1}
  hamiltonian: {X_i: h_i, Z_i: g_i, Z_i Z_j: J_ij}
  experiments:
  - state: 1 x+ y- 1 x- x- y+ 1 0 x-
    bases: [X..., Y..., Z...]
  - state: 0 y- y- 1 1 y+ x- y- y+ x+
    bases: [X..., Y..., Z...]
  - state: 1 y+ x- x+ 0 x+ y+ 1 x- y+
    bases: [X..., Y..., Z...]
  - state: x- x- 0 0 1 x+ 0 0 y- x+
    bases: [X..., Y..., Z...]
  - state: y+ y- 0 x+ x- y- 0 y- x+ x+
    bases: [X..., Y..., Z...]
  - state: x- y- 1 0 y+ y+ x+ 1 1 1
    bases: [X..., Y..., Z...]
  - state: x+ y+ y- x+ 1 y- x+ y+ y- 1
    bases: [X..., Y..., Z...]
  - state: x+ 0 y+ y- 1 1 1 y- y- y+
    bases: [X..., Y..., Z...]
