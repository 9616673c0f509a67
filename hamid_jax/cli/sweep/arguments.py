"""The command line of a sweep: Hydra's flags, the keys, and the run folder that they imply."""

import hashlib
import itertools
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

from hydra._internal.utils import get_args_parser
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser

from hamid_jax.errors import InputError

INPUT_FILES = ("model_file", "truth_file", "plan")

# Keys that extend, schedule or display a run, and so leave its default folder as it is.
_RESUMING = re.compile(
    r"[+~]*(trials|tier|sigma|precision|right|workers|parts?|figures|details|device|hydra[./][^=]*)="
)
_MULTIRUN = ("-m", "--multirun")


@dataclass(frozen=True)
class Arguments:
    keys: list[str]  # each key=value
    flags: list[str]  # all but -m, with their values
    multirun: bool
    only_shows: bool  # --cfg or --info
    completes: bool  # --shell-completion

    @property
    def default_out(self) -> str:
        chosen = sorted(a for a in self.keys + self.flags if "=" in a and not _RESUMING.match(a))
        digest = hashlib.sha256("\0".join(chosen).encode()).hexdigest()[:8]
        return f"runs/sweep-{digest}" if chosen else "runs/study"


def read_arguments(argv: list[str]) -> Arguments:
    """Flags may stand between keys here, which Hydra itself does not allow."""

    def refuse(message: str) -> NoReturn:
        raise InputError(f"{message}; see `hamid sweep --hydra-help`")

    parser = get_args_parser()
    parser.error = refuse  # type: ignore[method-assign]
    given = parser.parse_intermixed_args(argv)
    return Arguments(
        keys=[_quoted(key) for key in given.overrides],
        flags=[word for word in argv if word not in (*given.overrides, *_MULTIRUN)],
        multirun=given.multirun,
        only_shows=bool(given.cfg or given.info),
        completes=given.shell_completion,
    )


def keys_of_each_job(keys: list[str]) -> list[list[str]]:
    """Every combination of the swept values, as Hydra's sweeper makes them. Hydra must be up."""
    parser = OverridesParser.create(GlobalHydra.instance().config_loader())
    axes = {}
    for override in parser.parse_overrides(keys):
        key = override.get_key_element()
        if override.is_sweep_override():
            axes[key] = [f"{key}={value}" for value in override.sweep_string_iterator()]
        else:
            axes[key] = [str(override.input_line)]
    return [list(job) for job in itertools.product(*axes.values())]


def _quoted(argument: str) -> str:
    """A path is text, whatever Hydra's grammar would make of its spaces, commas or digits."""
    key, _, value = argument.partition("=")
    is_path = key == "out" or (key in INPUT_FILES and os.path.isfile(value))  # noqa: PTH113
    if not is_path or not value or value.startswith(("'", '"')):
        return argument
    text = str(Path(value).expanduser()).replace("'", "\\'")
    return f"{key}='{text}'" if "${" not in text else argument
