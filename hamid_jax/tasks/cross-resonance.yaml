version: 1
kind: calibration
about: Seven terms of two qubits, from full tomography of four states
instances: {quick: 4, full: 64}
dt: 0.1
samples: 32
shots: 1000
model:
  qubits: 2
  parameters:
    z1x2: {min: -2, max: 2}
    z1y2: {min: -2, max: 2}
    z1z2: {min: -2, max: 2}
    x2: {min: -2, max: 2}
    y2: {min: -2, max: 2}
    z2: {min: -2, max: 2}
    z1: {min: -2, max: 2}
  hamiltonian: {Z1 X2: z1x2/2, Z1 Y2: z1y2/2, Z1 Z2: z1z2/2, X2: x2/2, Y2: y2/2, Z2: z2/2, Z1: z1/2}
  experiments:
  - state: 0 0
    measure: {x2_1: X2, y2_1: Y2, z2_1: Z2, x1_1: X1, x1x2_1: X1 X2, x1y2_1: X1 Y2, x1z2_1: X1 Z2, y1_1: Y1,
      y1x2_1: Y1 X2, y1y2_1: Y1 Y2, y1z2_1: Y1 Z2, z1_1: Z1, z1x2_1: Z1 X2, z1y2_1: Z1 Y2, z1z2_1: Z1
        Z2}
  - state: 1 x+
    measure: {x2_2: X2, y2_2: Y2, z2_2: Z2, x1_2: X1, x1x2_2: X1 X2, x1y2_2: X1 Y2, x1z2_2: X1 Z2, y1_2: Y1,
      y1x2_2: Y1 X2, y1y2_2: Y1 Y2, y1z2_2: Y1 Z2, z1_2: Z1, z1x2_2: Z1 X2, z1y2_2: Z1 Y2, z1z2_2: Z1
        Z2}
  - state: x+ y+
    measure: {x2_3: X2, y2_3: Y2, z2_3: Z2, x1_3: X1, x1x2_3: X1 X2, x1y2_3: X1 Y2, x1z2_3: X1 Z2, y1_3: Y1,
      y1x2_3: Y1 X2, y1y2_3: Y1 Y2, y1z2_3: Y1 Z2, z1_3: Z1, z1x2_3: Z1 X2, z1y2_3: Z1 Y2, z1z2_3: Z1
        Z2}
  - state: y+ 0
    measure: {x2_4: X2, y2_4: Y2, z2_4: Z2, x1_4: X1, x1x2_4: X1 X2, x1y2_4: X1 Y2, x1z2_4: X1 Z2, y1_4: Y1,
      y1x2_4: Y1 X2, y1y2_4: Y1 Y2, y1z2_4: Y1 Z2, z1_4: Z1, z1x2_4: Z1 X2, z1y2_4: Z1 Y2, z1z2_4: Z1
        Z2}
