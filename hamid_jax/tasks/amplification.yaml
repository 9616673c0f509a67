version: 1
kind: pulses
about: A gate's excess angle and dephasing, from up to 256 repeats
instances: {quick: 4, full: 64}
times: [0, 1, 2, 3, 4, 5, 7, 8, 9, 15, 16, 17, 31, 32, 33, 63, 64, 65, 127, 128, 129, 255, 256]
shots: 1000
model:
  qubits: 1
  parameters:
    excess: {min: -0.3, max: 0.3}
    rate: {min: 0.001, max: 0.01}
  jumps:
  - {operator: Z1, rate: rate}
  experiments:
  - state: '0'
    sequence:
    - repeat: t
      steps:
      - {rotate: X1, angle: pi/2 + excess}
      - {wait: 1}
    measure: {p: N1}
