difficulty: σ
levels: [0.2, 0.4, 0.8, 1.6, 3.2, 6.4]
task: |
  version: 1
  kind: calibration
  instances: {quick: 2, full: 16}
  about: A decaying fringe of unknown frequency and phase
  dt: 0.1
  samples: 400
  sigma: $level
  model:
    qubits: 1
    parameters:
      f: {min: 0.2, max: 4}
      phase: {min: -3, max: 3}
    hamiltonian: {Z1: pi*f}
    jumps:
    - {operator: Z1, rate: 0.03}
    experiments:
    - state: x+
      measure:
        p: {X1: 0.8*cos(phase), Y1: -0.8*sin(phase)}
