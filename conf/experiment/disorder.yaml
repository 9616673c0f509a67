# @package _global_
# A new chain for every trial, within ±10% of the design, with bounds of ±20% and without any.
defaults:
  - override /estimator: [spectral, ml]

out: runs/disorder
trials: 200
sigma: 0.005
ensemble: 0.1
model:
  tolerance: 0.2
points:
  - {n: [3, 8, 12, 20]}
  - {n: [3, 8, 12, 20], model: {tolerance: null}}
  - {n: 12, ensemble: [0.02, 0.05, 0.2]}
  - {n: 12, ensemble: [0.02, 0.05, 0.2], model: {tolerance: null}}
  - {n: 8, sigma: 0.01}
  - {n: 32, sigma: 0.001}
