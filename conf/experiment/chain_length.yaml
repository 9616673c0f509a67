# @package _global_
# The weakest line fades as 1/n³, so the noise falls as the chain grows.
defaults:
  - override /estimator: [paper, spectral, ml]

out: runs/chain_length
trials: 1000
points:
  - {sigma: 0.1, n: [2, 3, 4, 5]}
  - {sigma: 0.03, n: [6, 7, 8]}
  - {sigma: 0.02, n: [9, 10]}
  - {sigma: 0.005, n: [11, 12, 13, 14, 15, 16, 17, 18, 19, 20]}
  - {sigma: 0.001, n: [21, 22, 23, 24, 25, 26, 27, 28, 29, 30, 31, 32]}
  - {sigma: 0.0001, n: 50}
