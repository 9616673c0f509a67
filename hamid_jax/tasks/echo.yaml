version: 1
kind: pulses
about: A fringe and an echo, with a detuning that varies from shot to shot
instances: {quick: 4, full: 32}
dt: 0.2
samples: 64
sigma: 0.02
model:
  qubits: 1
  parameters:
    f: {min: 0.2, max: 1.5}
    spread: {min: 0.01, max: 0.05}
    T2: {min: 8, max: 30}
  average:
    d:
      normal: [0, spread]
  hamiltonian: {Z1: pi*(f + d)}
  jumps:
  - {operator: Z1, rate: 1/(2*T2)}
  experiments:
  - state: x+
    measure: {fringe: X1}
  - state: x+
    sequence:
    - {wait: t/2}
    - {rotate: X1, angle: pi}
    - {wait: t/2}
    measure: {echo: X1}
