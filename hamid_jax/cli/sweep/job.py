"""One Hydra job, in the command's process or in a launcher's."""

import os
import sys
import traceback
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from hamid_jax.cli import process
from hamid_jax.cli.sweep.arguments import INPUT_FILES
from hamid_jax.cli.sweep.failures import JobError, PastHydra, first_line
from hamid_jax.cli.sweep.planner import Plan, settings_of
from hamid_jax.errors import InputError, RunError
from hamid_jax.machine import usable_cores
from hamid_jax.study.parts import own_trials
from hamid_jax.study.settings import Settings


@dataclass
class Job:
    """Launchers pickle it, so it takes to a job all that the job must know of the command."""

    plan: Plan
    command_folder: Path  # where relative paths start
    command_pid: int

    def __call__(self, config: DictConfig) -> None:
        launcher = HydraConfig.get().launcher
        try:
            self._run(self._settings(config), launcher)
        except (InputError, RunError) as error:
            if "submitit" in launcher._target_:
                raise  # only an Exception finds its way back from there
            raise PastHydra(error) from None
        except Exception as error:
            traceback.print_exc()
            raise JobError(f"a job raised {type(error).__name__}: {first_line(error)}") from None

    def _settings(self, config: DictConfig) -> Settings:
        settings = settings_of(config)
        if Path.cwd() != self.command_folder:  # as after hydra.job.chdir=true
            for key in ("out", *INPUT_FILES):
                if path := getattr(settings, key, None):
                    setattr(settings, key, self._from_command(key, path))
        return settings

    def _from_command(self, key: str, path: Any) -> Any:
        if isinstance(path, list):
            return [self._from_command(key, each) for each in path]
        is_word = key == "plan" and not (self.command_folder / path).is_file()
        return path if is_word else str(self.command_folder / path)

    def _run(self, settings: Settings, launcher: DictConfig) -> None:
        process.configure()  # before JAX loads; a cluster's job may have inherited no environment
        process.configure_jax()
        from hamid_jax.cli.terminal import progress_of
        from hamid_jax.study.plan import plan
        from hamid_jax.study.runner import run

        if "joblib" in launcher._target_:
            self._share_machine(settings, launcher.n_jobs)
        cells = plan(settings)
        if "basic_launcher" in launcher._target_:
            with progress_of(
                {cell.key: len(own_trials(settings, cell.trials)) for cell in cells}
            ) as progress:
                run(settings, cells, progress)
        else:
            # The size of XLA's thread pool, which would otherwise be the whole machine's.
            os.environ.setdefault("PJRT_NPROC", str(settings.workers or usable_cores()))
            run(settings, cells)
            print(*cells, sep="\n", file=sys.stderr)

    def _share_machine(self, settings: Settings, n_jobs: int) -> None:
        from joblib import effective_n_jobs

        if os.getpid() != self.command_pid:
            process.end_with_parent()
        at_once = min(effective_n_jobs(n_jobs), self.plan.jobs)
        settings.workers = settings.workers or max(usable_cores() // at_once, 1)
