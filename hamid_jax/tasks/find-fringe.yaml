version: 1
kind: adaptive
about: A frequency within wide bounds, beside an unknown T2 and detector
instances: {quick: 2, full: 24}
allowed: {budget: 1000000, rounds: 20, points: 6, targets: [f]}
model:
  qubits: 1
  parameters:
    f: {min: 0, max: 10}
    T2: {min: 5, max: 50}
    a: {min: 0.7, max: 0.95}
    c: {min: 0.47, max: 0.53}
  hamiltonian: {Z1: pi*f}
  jumps:
  - {operator: Z1, rate: 1/(2*T2)}
  experiments:
  - state: x+
    measure:
      p: {I: c, X1: a/2}
  controls:
    t: {min: 0, max: 100, step: 0.02}
    overhead: {shot: 20}
