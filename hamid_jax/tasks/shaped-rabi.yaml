version: 1
kind: pulses
about: A Gaussian pulse on three levels, against its amplitude
instances: {quick: 4, full: 32}
dt: 0.016
samples: 64
sigma: 0.005
model:
  levels: [3]
  parameters:
    gain: {min: 0.8, max: 3}
    anharmonicity: {min: -2, max: -0.9}
    detuning: {min: -0.15, max: 0.15}
  hamiltonian: {N1: detuning, E1_22: anharmonicity}
  experiments:
  - state: '0'
    sequence:
    - wait: 20
      drive: {A1: 'gain*t*gaussian(s, 10, 4)/2', Ad1: 'gain*t*gaussian(s, 10, 4)/2'}
    measure: {p1: E1_11, p2: E1_22}
