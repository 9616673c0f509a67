# @package _global_
defaults:
  - override /estimator: [paper, markov, spectral, ml]

out: runs/estimators
sigma: [0.01, 0.05, 0.1, 0.15, 0.2, 0.25, 0.4]
