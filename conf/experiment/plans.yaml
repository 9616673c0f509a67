# @package _global_
# The paper's chain, within ±10% of its values and seen through X1 alone: its own even sampling
# beside an optimal plan of the same times, at equal shots.
defaults:
  - override /estimator: [paper, ml]

out: runs/plans
trials: 1000
ensemble: prior
rows: 40
model:
  tolerance: 0.1
shots: [3350, 33500, 335000, 3350000]
points:
  - {plan: even}
  - {plan: optimal, estimator: ml}
