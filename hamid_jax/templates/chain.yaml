# A lossy XX chain that is prepared and probed at one end: every field and coupling.
# Parameters are in radians per unit of time. `value` serves only simulate, check and sweep.
# If you know the design values, give min and max around them: long chains need that.
qubits: 3
parameters:
  w1: {value: 1.3}
  w2: {value: 2.4}
  w3: {value: 1.7}
  d1: {value: 4.3, min: 0}        # the trace does not show a coupling's sign
  d2: {value: 5.2, min: 0}
  loss: {value: 0.03, min: 0}
hamiltonian:
  Z1: w1/2
  Z2: w2/2
  Z3: w3/2
  X1 X2: d1/2
  Y1 Y2: d1/2
  X2 X3: d2/2
  Y2 Y3: d2/2
jumps:
  - {operator: L1, rate: loss}
  - {operator: L2, rate: loss}
  - {operator: L3, rate: loss}
experiments:
  - state: y+ 0 0
    measure:
      # Name this after your file's column, or pass --column signal=NAME.
      signal: X1
