# Two transmons 100 MHz apart: counts of three levels, with leakage and a confusion matrix.
# With time in µs, frequencies are in MHz. `value` serves only simulate, check and sweep.
levels: [3, 3]
time: {label: drive time, unit: µs}
parameters:
  # A prior is what you know already: a mean and a deviation, or a median and a relative one.
  f1: {value: 0.31, prior: {normal: [0.3, 0.1]}, label: f₁, unit: MHz}
  f2: {value: 100.44, prior: {normal: [100.5, 0.1]}, label: f₂, unit: MHz}
  W: {value: 2.1, prior: {lognormal: [2, 0.1]}, label: Ω, unit: MHz}
  zz: {value: 0.12, prior: {normal: [0.1, 0.1]}, label: ζ, unit: MHz}
hamiltonian:
  N1: 2*pi*f1
  N2: 2*pi*f2
  N1 N2: 2*pi*zz
  E1_22: -2*pi*12                 # anharmonicities; small here, so that the drive leaks visibly
  E2_22: -2*pi*12
frame: {N2: 2*pi*100}             # each is driven and read near its own frequency
readout:
  # Row j has the probabilities of reading 0, 1 and 2 when the level is j; one matrix for each site.
  confusion:
    - [[0.98, 0.015, 0.005], [0.04, 0.94, 0.02], [0.02, 0.08, 0.90]]
    - [[0.97, 0.025, 0.005], [0.05, 0.93, 0.02], [0.02, 0.09, 0.89]]
experiments:
  # The data are counts: a table with the columns state, basis, t, outcome (such as 02) and count.
  - state: 0 x+
    sequence: [{wait: t, drive: {A1: pi*W, Ad1: pi*W}}]
    bases: [ZX, ZY]
