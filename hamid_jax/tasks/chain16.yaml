version: 1
kind: chains
about: A disordered chain of 16, seen through its first qubit
instances: {quick: 2, full: 32}
dt: 0.12
samples: 900
sigma: 0.001
model:
  qubits: 16
  graph: chain
  parameters:
    w_i: {min: 1.7, max: 2.3}
    d_ij: {min: 4.4, max: 5}
  hamiltonian: {Z_i: w_i/2, X_i X_j: d_ij/2, Y_i Y_j: d_ij/2}
  experiments:
  - state: y+ 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0
    measure: {x: X1}
