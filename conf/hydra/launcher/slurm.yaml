# submitit: one Slurm array. Each job uses the cores that Slurm grants it.
# Set hydra.launcher.partition, .account or .gres=gpu:1 as your cluster needs.
defaults:
  - submitit_slurm

cpus_per_task: 1
mem_gb: 4
timeout_min: 240
array_parallelism: 64
