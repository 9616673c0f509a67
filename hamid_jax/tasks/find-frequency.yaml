version: 1
kind: adaptive
about: A qubit's frequency, with no decay to limit the times
instances: {quick: 2, full: 24}
allowed: {budget: 100000, rounds: 24, points: 4, targets: [f]}
model:
  qubits: 1
  parameters:
    f: {min: 0, max: 0.5}
  hamiltonian: {Z1: pi*f}
  experiments:
  - state: x+
    measure:
      x: {I: 0.5, X1: -0.45}
      y: {I: 0.5, Y1: -0.45}
  controls:
    t: {min: 0, max: 100000, step: 1}
