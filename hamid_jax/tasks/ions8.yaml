version: 1
kind: interacting
about: Eight ions with couplings between all pairs, from one state
instances: {quick: 1, full: 16}
dt: 0.15
samples: 24
shots: 500
model:
  qubits: 8
  graph: all
  parameters:
    J: {min: 0.5, max: 2}
    alpha: {min: 0.5, max: 2}
    field: {min: 0.5, max: 3}
  hamiltonian: {X_i X_j: J/r^alpha, Z_i: field}
  experiments:
  - state: 0 1 ...
    measure: {z_i: Z_i}
