version: 1
kind: chains
about: The same with no bounds, and more noise
instances: {quick: 4, full: 64}
dt: 0.0598
samples: 335
sigma: 0.015
draw:
  w1: [1.04, 1.56]
  w2: [1.92, 2.88]
  w3: [1.36, 2.04]
  d1: [3.44, 5.16]
  d2: [4.16, 6.24]
model:
  qubits: 3
  parameters:
    w1: {}
    w2: {}
    w3: {}
    d1: {min: 0}
    d2: {min: 0}
  hamiltonian: {Z1: w1/2, Z2: w2/2, Z3: w3/2, X1 X2: d1/2, Y1 Y2: d1/2, X2 X3: d2/2, Y2 Y3: d2/2}
  experiments:
  - state: y+ 0 0
    measure: {x: X1}
