# Error amplification: a π pulse's excess angle, from many repeats after a π/2 pulse.
# t counts the repeats. `value` serves only simulate, check and sweep.
qubits: 1
parameters:
  excess: {value: 0.03, min: -0.5, max: 0.5}   # in radians
  fading: {value: 0.004, min: 0}               # e-foldings of the signal in one pulse
  contrast: {value: 0.45, min: 0}
  offset: {value: 0.5}
jumps:
  - {operator: X1, rate: fading/2}
experiments:
  - state: 0
    sequence:
      - {rotate: X1, angle: pi/2}
      - repeat: t
        steps: [{wait: 1, drive: {X1: (pi + excess)/2}}]   # the unit of time is one pulse
    measure:
      # Name this after your file's column, or pass --column signal=NAME.
      signal: {I: offset, Z1: -contrast}
