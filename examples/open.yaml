# Two coupled qubits that dephase and relax, seen through the first.
qubits: 2
parameters:
  w1: {value: 2.0}
  w2: {value: 3.1}
  d1: {value: 1.2, min: 0}
  g1: {value: 0.06, min: 0}
  g2: {value: 0.11, min: 0}
  relax: {value: 0.04, min: 0}
hamiltonian: {Z1: w1/2, Z2: w2/2, X1 X2: d1/2, Y1 Y2: d1/2}
jumps:
  - {operator: Z1, rate: g1/2}
  - {operator: Z2, rate: g2/2}
  - {operator: L1, rate: relax}
  - {operator: L2, rate: relax}
experiments:
  - state: x+ 0
    measure: {x: X1, y: Y1}
  - state: 1 0
    measure: {z: Z1}
