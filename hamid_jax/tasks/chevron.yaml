version: 1
kind: calibration
about: A swap against time and a control's frequency
instances: {quick: 4, full: 64}
dt: 0.025
samples: 32
shots: 100
model:
  qubits: 2
  settings:
    drive: [-6.0, -5.0, -4.0, -3.0, -2.0, -1.0, 0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0]
  parameters:
    f: {min: -4, max: 4}
    g: {min: 0.5, max: 3}
    loss: {min: 0.1, max: 1.5}
  hamiltonian: {N1: 2*pi*(drive - f), R1 L2: 2*pi*g, L1 R2: 2*pi*g}
  jumps:
  - {operator: L_i, rate: loss}
  experiments:
  - state: 1 0
    measure: {p: N1}
