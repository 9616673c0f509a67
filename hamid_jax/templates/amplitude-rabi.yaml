# A Rabi oscillation against a shaped pulse's amplitude: the gain, and the amplitude of a π pulse.
# t is the amplitude, times are in ns, and the gain is the peak Rabi frequency in GHz at t = 1.
# `value` serves only simulate, check and sweep.
qubits: 1
parameters:
  gain: {value: 0.12, min: 0}
  contrast: {value: 0.45}         # negative if your signal starts high
  offset: {value: 0.5}
derived: {pi_amplitude: 1/(2*gain*20)}   # the envelope's area is 20 ns
experiments:
  - state: 0
    sequence:
      # 30 ns in all, with edges of 10 ns. For a Gaussian, write gaussian(s, CENTRE, WIDTH).
      - {wait: 30, drive: {X1: "pi*gain*t*flattop(s, 30, 10)"}}
    measure:
      # Name this after your file's column, or pass --column signal=NAME.
      signal: {I: offset, Z1: -contrast}
