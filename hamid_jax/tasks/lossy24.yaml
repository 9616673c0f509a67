version: 1
kind: chains
about: A disordered chain of 24 with an unknown loss
instances: {quick: 2, full: 32}
dt: 0.12
samples: 750
sigma: 0.00015
model:
  qubits: 24
  graph: chain
  parameters:
    w_i: {min: 1.8, max: 2.2}
    d_ij: {min: 4.5, max: 4.9}
    loss: {min: 0.03, max: 0.1}
  hamiltonian: {Z_i: w_i/2, X_i X_j: d_ij/2, Y_i Y_j: d_ij/2}
  jumps:
  - {operator: L_i, rate: loss}
  experiments:
  - state: y+ 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0
    measure: {x: X1}
