# Four qubits that stand in for a laboratory's: an exchange chain, with one stray coupling and one
# lossy qubit. Six product states are read in nine bases, which show every pair in all its letters.
qubits: 4
graph: chain
parameters:
  h_i: {value: [0.5, -0.3, 0.8, 0.2]}
  J_ij: {value: [0.6, 0.45, 0.55]}
  stray: {value: 0.06}
  loss: {value: 0.1, min: 0}
hamiltonian: {Z_i: h_i, X_i X_j: J_ij, Y_i Y_j: J_ij, Z2 Z3: stray}
jumps: [{operator: L4, rate: loss}]
experiments:
  - {state: x+ 0 y- 1, bases: &bases [XXXX, XYYZ, XZZY, YXYY, YYZX, YZXZ, ZXZZ, ZYXY, ZZYX]}
  - {state: 0 y+ x+ x-, bases: *bases}
  - {state: y+ x- 1 0, bases: *bases}
  - {state: 1 1 y+ y-, bases: *bases}
  - {state: x- y- 0 x+, bases: *bases}
  - {state: y- x+ x- y+, bases: *bases}
