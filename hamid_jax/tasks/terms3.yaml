version: 1
kind: unknown terms
about: Which 10 of 36 terms three qubits have, from bitstrings in all bases
instances: {quick: 1, full: 16}
dt: 0.06
samples: 12
shots: 100
terms: [10, 0.3, 1.2]
model:
  qubits: 3
  graph: all
  candidates: {weight: 2}
  experiments:
  - state: x+ 0 y+
    bases: [XXX, XXY, XXZ, XYX, XYY, XYZ, XZX, XZY, XZZ, YXX, YXY, YXZ, YYX, YYY, YYZ, YZX, YZY, YZZ,
      ZXX, ZXY, ZXZ, ZYX, ZYY, ZYZ, ZZX, ZZY, ZZZ]
  - state: 1 1 x+
    bases: [XXX, XXY, XXZ, XYX, XYY, XYZ, XZX, XZY, XZZ, YXX, YXY, YXZ, YYX, YYY, YYZ, YZX, YZY, YZZ,
      ZXX, ZXY, ZXZ, ZYX, ZYY, ZYZ, ZZX, ZZY, ZZZ]
  - state: 0 1 0
    bases: [XXX, XXY, XXZ, XYX, XYY, XYZ, XZX, XZY, XZZ, YXX, YXY, YXZ, YYX, YYY, YYZ, YZX, YZY, YZZ,
      ZXX, ZXY, ZXZ, ZYX, ZYY, ZYZ, ZZX, ZZY, ZZZ]
  - state: x+ x+ y+
    bases: [XXX, XXY, XXZ, XYX, XYY, XYZ, XZX, XZY, XZZ, YXX, YXY, YXZ, YYX, YYY, YYZ, YZX, YZY, YZZ,
      ZXX, ZXY, ZXZ, ZYX, ZYY, ZYZ, ZZX, ZZY, ZZZ]
  - state: y+ 1 y-
    bases: [XXX, XXY, XXZ, XYX, XYY, XYZ, XZX, XZY, XZZ, YXX, YXY, YXZ, YYX, YYY, YYZ, YZX, YZY, YZZ,
      ZXX, ZXY, ZXZ, ZYX, ZYY, ZYZ, ZZX, ZZY, ZZZ]
  - state: y- x- 1
    bases: [XXX, XXY, XXZ, XYX, XYY, XYZ, XZX, XZY, XZZ, YXX, YXY, YXZ, YYX, YYY, YYZ, YZX, YZY, YZZ,
      ZXX, ZXY, ZXZ, ZYX, ZYY, ZYZ, ZZX, ZZY, ZZZ]
  - state: 0 x+ x-
    bases: [XXX, XXY, XXZ, XYX, XYY, XYZ, XZX, XZY, XZZ, YXX, YXY, YXZ, YYX, YYY, YYZ, YZX, YZY, YZZ,
      ZXX, ZXY, ZXZ, ZYX, ZYY, ZYZ, ZZX, ZZY, ZZZ]
  - state: x+ x- x+
    bases: [XXX, XXY, XXZ, XYX, XYY, XYZ, XZX, XZY, XZZ, YXX, YXY, YXZ, YYX, YYY, YYZ, YZX, YZY, YZZ,
      ZXX, ZXY, ZXZ, ZYX, ZYY, ZYZ, ZZX, ZZY, ZZZ]
  - state: y- y+ y+
    bases: [XXX, XXY, XXZ, XYX, XYY, XYZ, XZX, XZY, XZZ, YXX, YXY, YXZ, YYX, YYY, YYZ, YZX, YZY, YZZ,
      ZXX, ZXY, ZXZ, ZYX, ZYY, ZYZ, ZZX, ZZY, ZZZ]
  - state: x+ x- y+
    bases: [XXX, XXY, XXZ, XYX, XYY, XYZ, XZX, XZY, XZZ, YXX, YXY, YXZ, YYX, YYY, YYZ, YZX, YZY, YZZ,
      ZXX, ZXY, ZXZ, ZYX, ZYY, ZYZ, ZZX, ZZY, ZZZ]
