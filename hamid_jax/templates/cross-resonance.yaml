# Cross-resonance tomography: the target's ⟨X⟩, ⟨Y⟩ and ⟨Z⟩ with the control in 0 and in 1.
# With time in µs, the rates are in MHz. `value` serves only simulate, check and sweep.
qubits: 2                         # the control, then the target
parameters:
  IX: {value: 0.45}
  IY: {value: -0.12}
  IZ: {value: 0.04}
  ZX: {value: -0.8}
  ZY: {value: 0.2}
  ZZ: {value: 0.05}
  contrast: {value: 0.95, min: 0}
  edge: {value: 0.035}            # what the pulse's rise and fall add to its length, or take from it
hamiltonian: {X2: pi*IX, Y2: pi*IY, Z2: pi*IZ, Z1 X2: pi*ZX, Z1 Y2: pi*ZY, Z1 Z2: pi*ZZ}
experiments:
  # Name the six observables after your file's columns, or pass --column x0=NAME and so on.
  - state: 0 0
    delay: edge
    measure: {x0: {X2: contrast}, y0: {Y2: contrast}, z0: {Z2: contrast}}
  - state: 1 0
    delay: edge
    measure: {x1: {X2: contrast}, y1: {Y2: contrast}, z1: {Z2: contrast}}
