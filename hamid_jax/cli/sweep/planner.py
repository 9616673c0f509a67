"""Checking every job, and recording it in the store, before the first one starts."""

from dataclasses import dataclass, field, fields
from typing import Any, cast

import hydra
from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf

from hamid_jax.cli import process
from hamid_jax.cli.sweep.arguments import keys_of_each_job
from hamid_jax.cli.sweep.failures import past_hydra
from hamid_jax.errors import InputError, suggest
from hamid_jax.study.settings import Settings


@dataclass
class PlannedFolder:
    settings: Settings  # of its first job; they say how it is reported
    cell_keys: set[str] = field(default_factory=set)


@dataclass
class Plan:
    jobs: int = 0
    folders: dict[str, PlannedFolder] = field(default_factory=dict)  # by `out`


PLAN = Plan()  # Hydra builds the Planner itself, so this is how the command learns what it found


class Planner(Callback):
    def on_run_start(self, config: DictConfig, **_: Any) -> None:
        with past_hydra():
            if "basic_launcher" not in config.hydra.launcher._target_:
                raise InputError("a launcher only runs multiruns; add -m")
            _plan([config])

    def on_multirun_start(self, config: DictConfig, **keywords: Any) -> None:
        with past_hydra():
            if config.hydra.launcher._target_.endswith(".SlurmLauncher"):
                from hamid_jax.cli.sweep.slurm import use_slurm

                use_slurm()
            _plan(_job_configs(config, keywords["config_name"]))


def settings_of(config: DictConfig) -> Settings:
    own = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
    keys = cast(dict[str, Any], OmegaConf.to_container(own, resolve=True))
    known = [setting.name for setting in fields(Settings)]
    for key in keys.keys() - known:
        raise InputError(f"unknown key {key!r}; {suggest(key, known)}")
    return Settings(**keys)


def _job_configs(config: DictConfig, name: str) -> list[DictConfig]:
    swept = [f"{key}={value}" for key, value in (config.hydra.sweeper.get("params") or {}).items()]
    jobs = keys_of_each_job([*swept, *config.hydra.overrides.task])
    return [hydra.compose(name, keys) for keys in jobs]


def _plan(configs: list[DictConfig]) -> None:
    jobs = [settings_of(config) for config in configs]
    process.configure_jax()
    from hamid_jax.study.plan import plan, refuse_idle_policies
    from hamid_jax.study.register import register

    plans = [plan(settings) for settings in jobs]
    refuse_idle_policies(jobs[0], [cell for cells in plans for cell in cells])
    for settings, cells in zip(jobs, plans, strict=True):
        register(settings, cells)
        folder = PLAN.folders.setdefault(settings.out, PlannedFolder(settings))
        folder.cell_keys.update(cell.key for cell in cells)
    PLAN.jobs = len(jobs)
