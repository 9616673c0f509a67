# @package _global_
# The paper's periodic chain, without bounds. Each curve has one noise level. The weakest line fades
# as 1/n³, so the longest chains are run at the lower level only.
defaults:
  - override /estimator: [paper, spectral, ml]

out: runs/chain_length
trials: 200
points:
  - {sigma: [0.0001, 0.01], n: [2, 3, 4]}
  - {sigma: [0.0001, 0.01], n: [6, 8, 12, 16, 20], estimator: [spectral, ml]}
  - {sigma: 0.0001, n: [32, 50], estimator: [spectral, ml]}
