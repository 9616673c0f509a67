# A DRAG calibration on a transmon: pairs of opposite π pulses, at several weights beta.
# t counts the pairs. Times and beta are in ns, and frequencies in GHz.
# `value` serves only simulate, check and sweep.
levels: [3]
settings: {beta: [-1.0, 0.0, 1.0]}   # identify reads it from the column of that name
parameters:
  anharmonicity: {value: -0.22, min: -0.4, max: -0.1}
  amplitude: {value: 0.31, min: 0.25, max: 0.38}   # the peak Rabi frequency, in rad/ns
derived: {best_beta: -1/(4*pi*anharmonicity)}     # which cancels the pulse's phase error
# The drive is on resonance. A detuning would look like the anharmonicity, so measure it apart.
hamiltonian: {E1_22: 2*pi*anharmonicity}
experiments:
  - state: 0
    sequence:
      - repeat: t
        steps:
          # The first two terms are the pulse, and the others its slope, out of phase.
          - wait: 24
            drive:
              A1: amplitude/2*gaussian(s, 12, 4)
              Ad1: amplitude/2*gaussian(s, 12, 4)
              i A1: -beta*amplitude/2*drag(s, 12, 4)
              i Ad1: beta*amplitude/2*drag(s, 12, 4)
          - wait: 24
            drive:
              A1: -amplitude/2*gaussian(s, 12, 4)
              Ad1: -amplitude/2*gaussian(s, 12, 4)
              i A1: beta*amplitude/2*drag(s, 12, 4)
              i Ad1: -beta*amplitude/2*drag(s, 12, 4)
    measure:
      # Name this after your file's column, or pass --column signal=NAME.
      signal: E1_11
