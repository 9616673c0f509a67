version: 1
kind: chains
about: A disordered chain of 8, seen through its first qubit
instances: {quick: 4, full: 64}
dt: 0.12
samples: 450
sigma: 0.003
model:
  qubits: 8
  graph: chain
  parameters:
    w_i: {min: 1.5, max: 2.5}
    d_ij: {min: 4, max: 5.5}
  hamiltonian: {Z_i: w_i/2, X_i X_j: d_ij/2, Y_i Y_j: d_ij/2}
  experiments:
  - state: y+ 0 0 0 0 0 0 0
    measure: {x: X1}
