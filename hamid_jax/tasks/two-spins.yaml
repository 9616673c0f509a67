version: 1
kind: pulses
about: Two nuclear spins, from the narrow dips of 16 pulses
instances: {quick: 2, full: 32}
start: 0.5
dt: 0.03
samples: 256
sigma: 0.02
model:
  qubits: 3
  parameters:
    A2: {min: -1, max: -0.05}
    B2: {min: 0.1, max: 0.5}
    A3: {min: 0.05, max: 1}
    B3: {min: 0.1, max: 0.5}
  hamiltonian: {Z2: 1.5, N1 Z2: A2/2, N1 X2: B2/2, Z3: 1.5, N1 Z3: A3/2, N1 X3: B3/2}
  experiments:
  - state: x+ mixed mixed
    sequence:
    - repeat: 16
      steps:
      - {wait: t/2}
      - {rotate: X1, angle: pi}
      - {wait: t/2}
    measure: {x: X1}
