# @package _global_
# An interacting XXZ chain from random product states: the error against n, shots and duration.
defaults:
  - override /estimator: ml
  - override /model: xxz
  - override /noise: shots

out: runs/many_body
trials: 10
dt: 0.15
model:
  disorder: 0.3
points:
  - {n: [8, 10, 24, 48], samples: 11, noise: {shots: 1000}}
  - {n: 8, samples: 11, noise: {shots: [30, 100, 300, 10000]}}
  - {n: 8, samples: [3, 5, 8, 21], noise: {shots: 1000}}
