# submitit: Slurm arrays. Each job uses the cores that Slurm grants it.
# Set hydra.launcher.partition, .account or .gres=gpu:1 as your cluster needs.
defaults:
  - submitit_slurm

cpus_per_task: 1
mem_gb: 4
timeout_min: 240
array_parallelism: 64

# Just before its time limit a job is signalled, requeues itself and then resumes from the store.
# It has nothing to save, so the warning can be short, and even a limit of a minute makes progress.
signal_delay_s: 15
max_num_timeout: 20
