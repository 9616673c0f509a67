version: 1
kind: adaptive
about: Zhang and Sarovar's chain, at times of one's choice
instances: {quick: 2, full: 24}
allowed: {shots: 335000, rounds: 12, points: 20, targets: [w1, w2, w3, d1, d2]}
model:
  qubits: 3
  parameters:
    w1: {min: 1.04, max: 1.56}
    w2: {min: 1.92, max: 2.88}
    w3: {min: 1.36, max: 2.04}
    d1: {min: 3.44, max: 5.16}
    d2: {min: 4.16, max: 6.24}
  hamiltonian: {Z1: w1/2, Z2: w2/2, Z3: w3/2, X1 X2: d1/2, Y1 Y2: d1/2, X2 X3: d2/2, Y2 Y3: d2/2}
  experiments:
  - state: y+ 0 0
    measure:
      x: {I: 0.5, X1: -0.45}
      y: {I: 0.5, Y1: -0.45}
  - state: 1 0 0
    measure:
      z: {I: 0.5, Z1: -0.45}
  controls:
    t: {min: 0, max: 200, step: 0.1}
