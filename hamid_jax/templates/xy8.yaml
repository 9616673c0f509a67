# An XY8 train on a sensor: the couplings of a nuclear spin, from its dips.
# t is the pulses' spacing in µs, and A and B are in MHz. `value` serves only simulate, check and sweep.
qubits: 2                          # the sensor, and the spin; add a site and its terms for each
parameters:
  A: {value: 0.11, min: -0.3, max: 0.3}
  B: {value: 0.09, min: 0, max: 0.2}
  contrast: {value: 0.45, min: 0}
# 0.5 MHz is the spin's Larmor frequency in your field.
hamiltonian: {Z2: pi*0.5, N1 Z2: pi*A, N1 X2: pi*B}
experiments:
  - state: x+ mixed
    sequence:
      - repeat: 1                # blocks of eight pulses
        steps:
          - {wait: t/2}
          - {rotate: X1, angle: pi}
          - {wait: t}
          - {rotate: Y1, angle: pi}
          - {wait: t}
          - {rotate: X1, angle: pi}
          - {wait: t}
          - {rotate: Y1, angle: pi}
          - {wait: t}
          - {rotate: Y1, angle: pi}
          - {wait: t}
          - {rotate: X1, angle: pi}
          - {wait: t}
          - {rotate: Y1, angle: pi}
          - {wait: t}
          - {rotate: X1, angle: pi}
          - {wait: t/2}
    measure:
      # Name this after your file's column, or pass --column signal=NAME.
      # Scale it to the references 0 and 1: with an unknown offset, a shallow dip does not fix B.
      signal: {I: 0.5, X1: contrast}
