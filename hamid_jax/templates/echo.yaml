# A Hahn echo against the whole free time: T2.
# T2 is in your file's unit of time. `value` serves only simulate, check and sweep.
qubits: 1
parameters:
  T2: {value: 30.0, min: 0}
  contrast: {value: 0.45}         # negative if your signal rises
  offset: {value: 0.5}
jumps:
  # For a stretched decay, delete this, write `X1: contrast*exp(-(t/T2)^n)` below, and add
  # `n: {min: 1, max: 4}` to the parameters.
  - {operator: Z1, rate: 1/(2*T2)}
experiments:
  - state: x+
    measure:
      # Name this after your file's column, or pass --column signal=NAME.
      signal: {I: offset, X1: contrast}
