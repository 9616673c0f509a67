version: 1
kind: bitstrings
about: Three lossy qubits with all their couplings, in all 27 bases
instances: {quick: 1, full: 16}
dt: 0.05
samples: 16
shots: 100
model:
  qubits: 3
  graph: all
  parameters:
    h_i: {min: -2, max: 2}
    J_ij: {min: -2, max: 2}
    K_ij: {min: -2, max: 2}
    loss_i: {min: 0, max: 0.6}
  hamiltonian: {Z_i: h_i, X_i X_j: J_ij, Y_i Y_j: K_ij}
  jumps:
  - {operator: L_i, rate: loss_i}
  experiments:
  - state: x- y- y-
    bases: [XXX, XXY, XXZ, XYX, XYY, XYZ, XZX, XZY, XZZ, YXX, YXY, YXZ, YYX, YYY, YYZ, YZX, YZY, YZZ,
      ZXX, ZXY, ZXZ, ZYX, ZYY, ZYZ, ZZX, ZZY, ZZZ]
  - state: y- 0 x-
    bases: [XXX, XXY, XXZ, XYX, XYY, XYZ, XZX, XZY, XZZ, YXX, YXY, YXZ, YYX, YYY, YYZ, YZX, YZY, YZZ,
      ZXX, ZXY, ZXZ, ZYX, ZYY, ZYZ, ZZX, ZZY, ZZZ]
  - state: x- y- 0
    bases: [XXX, XXY, XXZ, XYX, XYY, XYZ, XZX, XZY, XZZ, YXX, YXY, YXZ, YYX, YYY, YYZ, YZX, YZY, YZZ,
      ZXX, ZXY, ZXZ, ZYX, ZYY, ZYZ, ZZX, ZZY, ZZZ]
  - state: y+ 0 y-
    bases: [XXX, XXY, XXZ, XYX, XYY, XYZ, XZX, XZY, XZZ, YXX, YXY, YXZ, YYX, YYY, YYZ, YZX, YZY, YZZ,
      ZXX, ZXY, ZXZ, ZYX, ZYY, ZYZ, ZZX, ZZY, ZZZ]
  - state: y+ x+ y-
    bases: [XXX, XXY, XXZ, XYX, XYY, XYZ, XZX, XZY, XZZ, YXX, YXY, YXZ, YYX, YYY, YYZ, YZX, YZY, YZZ,
      ZXX, ZXY, ZXZ, ZYX, ZYY, ZYZ, ZZX, ZZY, ZZZ]
  - state: 1 x+ x-
    bases: [XXX, XXY, XXZ, XYX, XYY, XYZ, XZX, XZY, XZZ, YXX, YXY, YXZ, YYX, YYY, YYZ, YZX, YZY, YZZ,
      ZXX, ZXY, ZXZ, ZYX, ZYY, ZYZ, ZZX, ZZY, ZZZ]
