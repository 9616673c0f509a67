# @package _global_
# The duration stays 20, so a longer period means fewer samples. Nyquist's limit is 0.3598.
out: runs/sampling_period
sigma: [0.01, 0.05, 0.1]
dt: [0.015, 0.03, 0.0598, 0.12, 0.2, 0.3, 0.35, 0.4]
trials: 1000
