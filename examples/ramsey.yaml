# A Ramsey fringe in raw detector units. With time in ns, f is in GHz and rate is 1/T2.
qubits: 1
parameters:
  f: {value: 0.0015, min: 0}
  rate: {value: 0.0004, min: 0}
  offset: {value: 0.5}
  a: {value: 0.35}  # a and b give the contrast and the fringe's phase
  b: {value: -0.1}
hamiltonian: {Z1: pi*f}
jumps:
  - {operator: Z1, rate: rate/2}
experiments:
  - state: x+
    measure:
      signal: {I: offset, X1: a, Y1: b}
