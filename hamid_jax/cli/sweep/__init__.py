"""`hamid sweep`, a Hydra application. Jobs only fill the store; one report follows them all."""

from hamid_jax.cli.sweep.command import sweep_command
from hamid_jax.cli.sweep.planner import Planner  # conf/config.yaml names it

__all__ = ["Planner", "sweep_command"]
