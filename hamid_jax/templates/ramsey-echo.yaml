# A Ramsey fringe and an echo together: T2, and the detuning's spread from shot to shot.
# With time in µs, f and spread are in MHz and T2 in µs. `value` serves only simulate, check and sweep.
qubits: 1
parameters:
  f: {value: 0.45, min: 0}
  spread: {value: 0.04, min: 0}   # the fringe fades as exp(-(2*pi*spread*t)^2/2)
  T2: {value: 18.0, min: 0}
  contrast: {value: 0.45, min: 0}
  offset: {value: 0.5}
average:
  d: {normal: [0, spread]}
hamiltonian: {Z1: pi*(f + d)}
jumps:
  - {operator: Z1, rate: 1/(2*T2)}
experiments:
  # Name each `measure` after your file's column. t is the whole free time of either.
  - state: x+
    measure: {fringe: {I: offset, X1: contrast}}
  - state: x+
    sequence: [{wait: t/2}, {rotate: X1, angle: pi}, {wait: t/2}]
    measure: {echo: {I: offset, X1: contrast}}
