"""The errors of Hydra and of its launchers, each as one line with a cure."""

import re
import traceback
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from dataclasses import fields

from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf.errors import OmegaConfBaseException

from hamid_jax.errors import InputError, RunError, cannot_write, suggest
from hamid_jax.study.settings import Settings

RESUME = "run the same command to resume"


class JobError(RunError):
    """A job was killed or broke down. The command still reports what is stored."""


class PastHydra(BaseException):
    """Carries an error past Hydra, which adds lines to a job's and only warns of a callback's."""

    def __init__(self, error: Exception) -> None:
        super().__init__(error)
        self.error = error


@contextmanager
def past_hydra() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise PastHydra(error) from None


def first_line(error: BaseException) -> str:
    return (str(error).strip() or type(error).__name__).splitlines()[0]


def launcher_failure(error: Exception) -> Exception:
    """For an error after the jobs were planned. A job's own arrive as InputError or RunError."""
    from submitit.core.utils import UncompletedJobError

    if isinstance(error, BrokenExecutor | UncompletedJobError):
        return JobError(f"a job was lost ({first_line(error)}); {RESUME}")
    if isinstance(error, InputError | RunError | OSError):
        return explained(error)
    return InputError(
        f"the launcher cannot start the jobs ({first_line(error)}); correct its settings, which "
        "adding `--cfg hydra -p hydra.launcher` shows"
    )


def explained(error: Exception) -> Exception:
    """An error that is not about the input or the disk is returned as it is."""
    if isinstance(error, OSError) and not isinstance(error, HydraException | BrokenPipeError):
        return cannot_write(error.filename or "the run folder", error)
    if not _is_hydras(error):
        return error
    text, keys = str(error).strip(), [setting.name for setting in fields(Settings)]
    if isinstance(error, MissingConfigException) and error.options:
        group, _, name = str(error.missing_cfg_file).rpartition("/")
        return InputError(f"unknown {group} {name!r}; {suggest(name, error.options)}")
    if unknown := re.match(r"Could not override '([^']*)'", text):
        key, group = unknown[1], unknown[1].partition(".")[0]
        cure = suggest(key, [*keys, "experiment"])
        if key != group and group in keys:
            cure = f"choose the {group} that has it; adding `--cfg job` shows the options"
        elif group == "hydra":
            cure = "adding `--cfg hydra` shows Hydra's keys"
        return InputError(f"unknown key {key!r}; {cure}")
    if ambiguous := re.match(r"Ambiguous value for argument '(.*?)=(.*)'", text):
        key, values = ambiguous.groups()
        return InputError(f"{key} has several values; add -m, or write '{key}=[{values}]'")
    if isinstance(error, OverrideParseException):
        return InputError(f"cannot read {error.override!r}; write key=value, quoting odd text")
    cause = f": {first_line(error.__cause__)}" if error.__cause__ else ""
    return InputError(f"{first_line(error)}{cause}; see `hamid sweep --help`")


def _is_hydras(error: Exception) -> bool:
    """Hydra refuses flags that do not go together with a plain ValueError."""
    if type(error) is ValueError and error.__traceback__:
        *_, (frame, _) = traceback.walk_tb(error.__traceback__)
        return bool(frame.f_globals["__name__"].startswith("hydra."))
    return isinstance(error, HydraException | OmegaConfBaseException)
