difficulty: size
levels: [0.01, 0.03, 0.1, 0.3, 1]
task: |
  version: 1
  kind: wrong models
  instances: {quick: 2, full: 12}
  about: The chain of three, whose ends have a coupling of $level that the model lacks
  dt: 0.0598
  samples: 200
  sigma: 0.01
  defect: {name: far_coupling, size: $level}
  model:
    qubits: 3
    parameters:
      w1: {min: 1.04, max: 1.56}
      w2: {min: 1.92, max: 2.88}
      w3: {min: 1.36, max: 2.04}
      d1: {min: 3.44, max: 5.16}
      d2: {min: 4.16, max: 6.24}
    hamiltonian: {Z1: w1/2, Z2: w2/2, Z3: w3/2, X1 X2: d1/2, Y1 Y2: d1/2, X2 X3: d2/2, Y2 Y3: d2/2}
    experiments:
    - state: y+ 0 0
      measure: {x_i: X_i}
