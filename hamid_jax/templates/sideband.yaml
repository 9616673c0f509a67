# An ion's blue sideband, in the Lamb–Dicke regime: its Rabi frequency and the mode's temperature.
# With time in µs, f is in MHz. `value` serves only simulate, check and sweep.
levels: [2, 30]                    # the mode needs about 8 levels for each phonon
parameters:
  f: {value: 0.02, min: 0}        # of the lowest transition, with no phonon
  nbar: {value: 1.2, min: 0, max: 4}
hamiltonian: {R1 Ad2: pi*f, L1 A2: pi*f}   # for the red sideband, R1 A2 and L1 Ad2
experiments:
  - state: 0 thermal(nbar)
    measure:
      # Name this after your file's column, or pass --column signal=NAME.
      signal: N1
