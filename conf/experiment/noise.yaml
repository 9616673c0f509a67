# @package _global_
# The published study, with ml beside the paper's estimator.
out: runs/noise
