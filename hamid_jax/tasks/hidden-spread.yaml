version: 1
kind: wrong models
about: A Ramsey fringe whose detuning varies from shot to shot, unlike the model's
instances: {quick: 4, full: 64}
dt: 0.1
samples: 150
sigma: 0.01
defect: {name: spread, size: 0.03}
model:
  qubits: 1
  parameters:
    f: {min: 0.2, max: 2}
    phase: {min: -1, max: 1}
    contrast: {min: 0.25, max: 0.45}
    offset: {min: 0.45, max: 0.55}
  hamiltonian: {Z1: pi*f}
  jumps: []
  experiments:
  - state: x+
    measure:
      p: {I: offset, X1: contrast*cos(phase), Y1: -contrast*sin(phase)}
