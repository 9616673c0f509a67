# joblib: one job a core. Each job takes its share of the cores unless `workers` is set.
defaults:
  - joblib

n_jobs: -1
