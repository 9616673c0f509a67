version: 1
kind: pulses
about: Eight values of a pulse, cut off at many times
instances: {quick: 4, full: 32}
dt: 0.0625
samples: 64
sigma: 0.01
model:
  qubits: 1
  parameters:
    w1: {min: 0, max: 6}
    w2: {min: 0, max: 6}
    w3: {min: 0, max: 6}
    w4: {min: 0, max: 6}
    w5: {min: 0, max: 6}
    w6: {min: 0, max: 6}
    w7: {min: 0, max: 6}
    w8: {min: 0, max: 6}
  waveforms:
    W:
      times: [0.0, 0.5, 1.0, 1.5, 2.0, 2.5, 3.0, 3.5, 4.0]
      values: [0, w1, w2, w3, w4, w5, w6, w7, w8]
  hamiltonian: {X1: W(clock)/2, Z1: 0.5}
  experiments:
  - state: '0'
    measure: {y: Y1, z: Z1}
