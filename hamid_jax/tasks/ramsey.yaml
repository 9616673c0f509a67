version: 1
kind: calibration
about: A Ramsey fringe with an unknown phase and detector
instances: {quick: 4, full: 64}
dt: 0.1
samples: 150
shots: 500
model:
  qubits: 1
  parameters:
    f: {min: 0.2, max: 2}
    T2: {min: 4, max: 16}
    phase: {min: -1, max: 1}
    contrast: {min: 0.25, max: 0.45}
    offset: {min: 0.45, max: 0.55}
  hamiltonian: {Z1: pi*f}
  jumps:
  - {operator: Z1, rate: 1/(2*T2)}
  experiments:
  - state: x+
    measure:
      p: {I: offset, X1: contrast*cos(phase), Y1: -contrast*sin(phase)}
