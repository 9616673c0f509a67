"""`hamid sweep`, a Hydra application. Jobs only fill the store; one report follows them all."""

import hashlib
import itertools
import os
import re
import sys
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, cast

import hydra
from hydra.core.config_store import ConfigStore
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from hamid_jax.cli import process
from hamid_jax.errors import InputError, RunError, cannot_write, suggest
from hamid_jax.machine import usable_cores
from hamid_jax.study.settings import Settings, config_folder

# Keys that extend or merely schedule a run, and so leave its default folder as it is.
_RESUMING = re.compile(r"[+~]*(trials|sigma|workers|parts?|figures|device|hydra[./][^=]*)=")


@dataclass
class _Planned:
    figures: bool
    keys: set[str] = field(default_factory=set)


_planned: dict[str, _Planned] = {}  # by `out`, in the process that launches the jobs


class _Refusal(BaseException):
    """Carries an error past Hydra, which adds lines to a job's and only warns of a callback's."""


def sweep_command(argv: list[str]) -> None:
    ConfigStore.instance().store(name="schema", node=Settings)
    # Hydra takes no flag between two keys.
    argv = sorted(map(_quoted, argv), key=lambda argument: argument not in ("-m", "--multirun"))
    os.environ["HAMID_DEFAULT_OUT"] = _default_out(argv)
    os.environ["HYDRA_FULL_ERROR"] = "1"  # raise, so that the message is ours
    sys.argv[1:] = ["sweep", *argv]
    interrupted_by: BaseException | None = None
    try:
        _launch(argv)
    except _Refusal as refusal:
        raise _explained(refusal.args[0]) from None
    except Exception as error:
        if not _planned or isinstance(error, InputError | RunError):
            raise _explained(error) from None
        interrupted_by = error
    if not _planned:  # --help, --cfg or --info
        return
    from hamid_jax.cli.terminal import print_table
    from hamid_jax.runs import raise_for_cells, rebuild_report

    tables = {out: rebuild_report(out, figures=plan.figures) for out, plan in _planned.items()}
    for out, table in tables.items():
        if (table["state"] != "unsupported").any():
            print_table(table, out)
    if interrupted_by:
        cause = str(interrupted_by).strip().splitlines()[:1] or [type(interrupted_by).__name__]
        raise RunError(f"a job was lost ({cause[0]}); run the same command to resume")
    for out, table in tables.items():
        raise_for_cells(table, _planned[out].keys)


def _launch(argv: list[str]) -> None:
    whole, sys.argv = sys.argv, ["hamid sweep", *argv]
    try:
        hydra.main(str(config_folder()), "config", version_base="1.3")(job)()
    finally:
        sys.argv = whole


def job(config: DictConfig) -> None:
    """One Hydra job, in this process or in a launcher's."""
    process.cache_compilations()
    from hamid_jax.cli.terminal import progress_of
    from hamid_jax.study.plan import plan
    from hamid_jax.study.runner import run

    settings, running = _settings(config), HydraConfig.get()
    launcher = str(running.launcher._target_) if running.mode.name == "MULTIRUN" else ""  # type: ignore[union-attr]
    if "joblib" in launcher:
        from joblib import effective_n_jobs

        if "HAMID_LAUNCHER" in os.environ and os.environ["HAMID_LAUNCHER"] != str(os.getpid()):
            process.end_with_parent()
        jobs = min(effective_n_jobs(running.launcher.n_jobs), int(os.environ["HAMID_JOBS"]))
        settings.workers = settings.workers or max(usable_cores() // jobs, 1)
    cells = plan(settings)
    if "joblib" in launcher or "submitit" in launcher:
        # The size of XLA's thread pool, which would otherwise be the whole machine's.
        os.environ.setdefault("PJRT_NPROC", str(settings.workers or usable_cores()))
        run(settings, cells)
        print(*cells, sep="\n", file=sys.stderr)
    else:
        try:
            with progress_of(cells, settings.trials, settings.parts) as progress:
                run(settings, cells, progress)
        except (InputError, RunError) as error:
            raise _Refusal(error) from None


class Planner(Callback):
    """Checks every job, and records it in the store, before the first one starts."""

    def on_run_start(self, config: DictConfig, **_: Any) -> None:
        if "basic_launcher" not in config.hydra.launcher._target_:
            raise _Refusal(InputError("a launcher only runs multiruns; add -m"))
        self._plan(lambda: [config])

    def on_multirun_start(self, config: DictConfig, **keywords: Any) -> None:
        self._plan(lambda: _job_configs(config, keywords["config_name"]))

    @staticmethod
    def _plan(configs: Any) -> None:
        try:
            jobs = [_settings(config) for config in configs()]
            process.cache_compilations()
            from hamid_jax.study.plan import plan
            from hamid_jax.study.register import register

            plans = [plan(settings) for settings in jobs]
            for settings, cells in zip(jobs, plans, strict=True):
                register(settings, cells)
                planned = _planned.setdefault(settings.out, _Planned(settings.figures))
                planned.keys.update(cell.key for cell in cells)
        except Exception as error:
            raise _Refusal(error) from None
        os.environ.update(HAMID_JOBS=str(len(jobs)), HAMID_LAUNCHER=str(os.getpid()))


def _job_configs(config: DictConfig, name: str) -> list[DictConfig]:
    swept = [f"{key}={value}" for key, value in (config.hydra.sweeper.get("params") or {}).items()]
    axes = {}
    for override in OverridesParser.create().parse_overrides(
        [*swept, *config.hydra.overrides.task]
    ):
        key = override.get_key_element()
        if override.is_sweep_override():
            axes[key] = [f"{key}={value}" for value in override.sweep_string_iterator()]
        else:
            axes[key] = [str(override.input_line)]
    return [hydra.compose(name, list(job)) for job in itertools.product(*axes.values())]


def _settings(config: DictConfig) -> Settings:
    own = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
    keys = cast(dict[str, Any], OmegaConf.to_container(own, resolve=True))
    for key in keys.keys() - _keys():
        raise InputError(f"unknown key {key!r}; {suggest(key, _keys())}")
    return Settings(**keys)


def _keys() -> list[str]:
    return [setting.name for setting in fields(Settings)]


def _quoted(argument: str) -> str:
    """A path is text, whatever Hydra's grammar would make of its spaces, commas or digits."""
    key, _, value = argument.partition("=")
    is_path = key == "out" or (key == "model_file" and os.path.isfile(value))  # noqa: PTH113
    if not is_path or not value or value.startswith(("'", '"')):
        return argument
    text = str(Path(value).expanduser()).replace("'", "\\'")
    return f"{key}='{text}'" if "${" not in text else argument


def _default_out(argv: list[str]) -> str:
    chosen = sorted(a for a in argv if "=" in a and not _RESUMING.match(a))
    digest = hashlib.sha256("\0".join(chosen).encode()).hexdigest()[:8]
    return f"runs/sweep-{digest}" if chosen else "runs/study"


def _explained(error: Exception) -> Exception:
    """Hydra's and OmegaConf's errors as one line with a cure."""
    if isinstance(error, OSError) and not isinstance(error, HydraException | BrokenPipeError):
        return cannot_write(error.filename or "the run folder", error)
    if not isinstance(error, HydraException | OmegaConfBaseException):
        return error
    text = str(error).strip()
    if isinstance(error, MissingConfigException) and error.options:
        group, _, name = str(error.missing_cfg_file).rpartition("/")
        return InputError(f"unknown {group} {name!r}; {suggest(name, error.options)}")
    if unknown := re.match(r"Could not override '([^']*)'", text):
        key, group = unknown[1], unknown[1].partition(".")[0]
        cure = suggest(key, [*_keys(), "experiment"])
        if key != group and group in _keys():
            cure = f"choose the {group} that has it; adding `--cfg job` shows the options"
        return InputError(f"unknown key {key!r}; {cure}")
    if ambiguous := re.match(r"Ambiguous value for argument '(.*?)=(.*)'", text):
        key, values = ambiguous.groups()
        return InputError(f"{key} has several values; add -m, or write '{key}=[{values}]'")
    if isinstance(error, OverrideParseException):
        return InputError(f"cannot read {error.override!r}; write key=value, quoting odd text")
    cause = f": {str(error.__cause__).strip().splitlines()[0]}" if error.__cause__ else ""
    return InputError(f"{text.splitlines()[0]}{cause}; see `hamid sweep --help`")
