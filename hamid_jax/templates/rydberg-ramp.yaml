# A sweep of Rydberg atoms, cut at t and ended by a ramp: the drive, the detuning and the blockade.
# Times are in µs, and the rest in rad/µs. `value` serves only simulate, check and sweep.
qubits: 3                          # up to about 13
graph: all
parameters:
  gain: {value: 0.97, min: 0.8, max: 1.2}    # the true drive over the programmed one
  shift: {value: 0.6, min: -3, max: 3}       # of the detuning
  V: {value: 42.0, min: 25, max: 60}         # between neighbours
waveforms:
  Omega: {times: [0, 0.25, 4], values: [0, 12, 12]}
  Delta: {times: [0, 0.25, 4], values: [-18, -18, 25]}
hamiltonian: {N_i N_j: V/r^6, N_i: -shift}
experiments:
  - state: 0 ...
    sequence:
      - {wait: t, drive: {X_i: gain*Omega(clock)/2, N_i: -Delta(clock)}}
      - {wait: 0.06, drive: {X_i: gain*Omega(t)/2*(1 - s/0.06), N_i: -Delta(t)}}
    measure: {n_i: N_i}            # the columns n_1, n_2, …
