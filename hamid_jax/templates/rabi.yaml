# A Rabi oscillation against the pulse's length: its frequency, its decay and the π pulse.
# With time in µs, f is in MHz and T in µs. `value` serves only simulate, check and sweep.
qubits: 1
parameters:
  f: {value: 1.3, min: 0}
  T: {value: 6.0, min: 0}
  contrast: {value: 0.45}         # negative if your signal starts high
  offset: {value: 0.5}
derived: {pi_time: 1/(2*f)}
hamiltonian: {X1: pi*f}
jumps:
  - {operator: X1, rate: 1/(2*T)}
experiments:
  - state: 0
    # If the pulse has edges, add `delay: edge` here and `edge: {}` to the parameters.
    measure:
      # Name this after your file's column, or pass --column signal=NAME.
      signal: {I: offset, Z1: -contrast}
