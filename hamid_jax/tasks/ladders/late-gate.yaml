difficulty: first repeat
levels: [1, 4, 16, 64, 256, 4096]
task: |
  version: 1
  kind: pulses
  instances: {quick: 2, full: 12}
  about: Nine terms of a two-qubit gate, seen from repeat $level on
  start: $level
  dt: 1
  samples: 32
  sigma: 0.02
  model:
    qubits: 2
    parameters:
      x1: {min: -0.8, max: 0.8}
      y1: {min: -0.8, max: 0.8}
      z1: {min: -0.8, max: 0.8}
      x2: {min: -0.8, max: 0.8}
      y2: {min: -0.8, max: 0.8}
      z2: {min: -0.8, max: 0.8}
      x1x2: {min: -0.8, max: 0.8}
      y1y2: {min: -0.8, max: 0.8}
      z1z2: {min: -0.8, max: 0.8}
    experiments:
    - state: 0 0
      sequence:
      - repeat: t
        steps:
        - wait: 1
          drive: {X1: x1, Y1: y1, Z1: z1, X2: x2, Y2: y2, Z2: z2, X1 X2: x1x2, Y1 Y2: y1y2, Z1 Z2: z1z2}
        - {rotate: X1 Y2, angle: pi/2}
      measure: {z1_1: Z1, x2_1: X2, y1z2_1: Y1 Z2}
    - state: x+ y+
      sequence:
      - repeat: t
        steps:
        - wait: 1
          drive: {X1: x1, Y1: y1, Z1: z1, X2: x2, Y2: y2, Z2: z2, X1 X2: x1x2, Y1 Y2: y1y2, Z1 Z2: z1z2}
        - {rotate: X1 Y2, angle: pi/2}
      measure: {z1_2: Z1, x2_2: X2, y1z2_2: Y1 Z2}
