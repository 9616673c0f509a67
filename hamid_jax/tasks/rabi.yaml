version: 1
kind: calibration
about: A damped Rabi oscillation from few shots
instances: {quick: 4, full: 64}
dt: 0.05
samples: 160
shots: 50
model:
  qubits: 1
  parameters:
    f: {min: 0.3, max: 3}
    rate: {min: 0.02, max: 0.6}
  hamiltonian: {X1: pi*f}
  jumps:
  - {operator: X1, rate: rate/2}
  experiments:
  - state: '0'
    measure: {p: N1}
