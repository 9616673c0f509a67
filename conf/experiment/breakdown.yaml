# @package _global_
# For each estimator and n, the largest σ at which 95% of the trials still have every parameter
# within 5% of its truth. Each trial is a new chain within ±10% of the design, with bounds of ±20%.
defaults:
  - override /estimator: [paper, markov, spectral, ml]

out: runs/breakdown
trials: 200
ensemble: 0.1
model:
  tolerance: 0.2
points:
  - n: [2, 3, 4]
    sigma: [0.00001, 0.0001, 0.0003, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3]
  - n: [8, 12]
    sigma: [0.000001, 0.00001, 0.0001, 0.0003, 0.001, 0.003, 0.01, 0.03]
    estimator: [spectral, ml]
  - n: 20
    sigma: [0.000001, 0.00001, 0.0001, 0.0003, 0.001, 0.003]
    estimator: [spectral, ml]
