version: 1
kind: chains
about: Two qubits, seen through one
instances: {quick: 4, full: 64}
dt: 0.0598
samples: 223
sigma: 0.02
model:
  qubits: 2
  graph: chain
  parameters:
    w_i: {min: 1, max: 3}
    d_ij: {min: 3, max: 6}
  hamiltonian: {Z_i: w_i/2, X_i X_j: d_ij/2, Y_i Y_j: d_ij/2}
  experiments:
  - state: y+ 0
    measure: {x: X1}
