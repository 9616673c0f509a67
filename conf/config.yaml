# `schema` is hamid_jax.study.settings.Settings, which holds the plain keys and their defaults.
defaults:
  - schema
  - _self_
  - estimator: [paper, ml]
  - policy: null
  - noise: gaussian
  - model: xx
  - defect: none
  - experiment: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

hydra:
  run:
    dir: ${out}
  sweep:
    dir: ${out}/.hydra
    subdir: .
  output_subdir: null  # each stored chunk carries its resolved config
  job:
    name: hamid
    chdir: false
  callbacks:
    planner:
      _target_: hamid_jax.cli.sweep.Planner
  help:
    app_name: hamid sweep
    template: |
      usage: hamid sweep [-m] [key=value ...]

      Benchmark estimators on simulated traces. With no keys, run the published study.
      Give several values as 'sigma=[0.01,0.1]', or with -m as sigma=0.01,0.1 (one job each).
      The same command resumes a run. See docs/sweeps.md for every key.

      Groups (group=option):
      $APP_CONFIG_GROUPS
      Launchers, with -m: hydra/launcher=local, hydra/launcher=slurm

      Keys:
      $CONFIG
