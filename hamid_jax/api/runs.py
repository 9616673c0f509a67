"""Whole runs, for the API and the commands alike: a sweep, its report, and a comparison."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict, Unpack

import pandas as pd

from hamid_jax.errors import InputError, RunError, cannot_write, suggest
from hamid_jax.report.build import write_report
from hamid_jax.report.suite.build import write_board
from hamid_jax.study.outcomes import described_cells
from hamid_jax.study.settings import Settings, group_config, named_configs
from hamid_jax.study.store import Store
from hamid_jax.study.suite.board import Board, board_of
from hamid_jax.study.suite.results import results_of
from hamid_jax.study.summary import summarise

if TYPE_CHECKING:
    from hamid_jax.study.comparison import Comparison


Axis = float | Sequence[float]
Group = str | Mapping[str, Any]


class SweepKeys(TypedDict, total=False):
    """The fields of `Settings`, as a caller may give them."""

    sigma: Axis
    dt: Axis
    n: Axis
    samples: Axis | None
    ensemble: Axis | str
    duration: float | None
    points: list[dict[str, Any]]
    trials: int
    seed: int
    estimator: Group | Sequence[str] | Callable[..., Any]
    noise: Group
    model: Group
    model_file: str | PathLike[str] | None
    defect: Group | None
    truth_file: str | PathLike[str] | None
    plan: str | PathLike[str] | Sequence[str | PathLike[str]] | None
    shots: Axis | None
    budget: Axis | None
    rows: int | None
    targets: Sequence[str] | None
    precision: float | Mapping[str, float] | None
    right: float | Sequence[str] | Mapping[str, float | str] | None
    policy: Group | Sequence[str] | Callable[..., Any] | None
    rounds: int | None
    until: Mapping[str, float] | None
    drift: Mapping[str, float] | None
    drift_known: bool
    task: str | Sequence[str] | None
    tier: str
    solver: str
    device: str
    workers: int | None
    parts: int
    part: int
    figures: bool
    details: bool


def sweep(out: str | PathLike[str], **keys: Unpack[SweepKeys]) -> pd.DataFrame:
    """Benchmark estimators on simulated traces, as `hamid sweep` does. The same call resumes.

    Args:
        out: The run folder.
        **keys: Those of docs/sweeps.md. `sigma`, `dt`, `n`, `samples` and `ensemble` are each a
            number or a list. `estimator` is a name, a list of names, or a dict from a name to a
            class or to options. `noise`, `model` and `defect` are a name, or a dict of `name` and
            options. `model_file` and `truth_file` are paths. `plan` is a path, `even` or `optimal`.
            `task` names tasks or ladders of the suite, or is `all`, `ladders` or `adaptive`.

    Returns:
        The table of `summary.csv`, with a row for each cell and parameter. With `task`, that of
        `leaderboard.csv`, with a row for each estimator and task.

    Raises:
        InputError: If a key cannot be used, or no estimator can do any cell.
        RunError: If a cell failed. What was stored is kept.

    Example:
        >>> import hamid_jax
        >>> keys = {"estimator": "spectral", "n": 2, "sigma": 0.05, "figures": False}
        >>> hamid_jax.sweep("runs/first", trials=20, **keys)["parameter"].tolist()
        ['w1', 'w2', 'd1']
    """
    # These import JAX, which a report does without.
    from hamid_jax.study.plan import plan, refuse_idle_policies
    from hamid_jax.study.register import register
    from hamid_jax.study.runner import run

    known = [field.name for field in fields(Settings)]
    for key in keys.keys() - known:
        raise InputError(f"unknown key {key!r}; {suggest(key, known)}")
    groups = {
        "estimator": named_configs("estimator", keys.get("estimator", ("paper", "ml"))),
        "policy": named_configs("policy", keys.get("policy") or ()),
        "noise": group_config("noise", keys.get("noise", "gaussian")),
        "model": group_config("model", keys.get("model", "xx")),
        "defect": group_config("defect", keys.get("defect") or "none"),
    }
    paths = {key: str(keys.get(key)) for key in ("model_file", "truth_file") if keys.get(key)}
    given: dict[str, Any] = {**keys, **groups, **paths, "out": str(out)}
    settings = Settings(**given)
    cells = plan(settings)
    refuse_idle_policies(settings, cells)
    register(settings, cells)
    run(settings, cells)
    table = rebuild_report(out, figures=settings.figures)
    judged = table if settings.task is None else table[table["state"] == "error"]
    raise_for_cells(judged, {cell.key for cell in cells})
    return table


def rebuild_report(
    out: str | PathLike[str], *, figures: bool = True, right: Any = None
) -> pd.DataFrame:
    """Rewrite a run folder's tables and figures from its stored trials.

    Args:
        out: The run folder.
        figures: Whether to draw the figures and the page too.
        right: When a trial counts as right, in place of the sweep's own key `right`.

    Returns:
        The table of `summary.csv`, or for a folder of the suite's tasks that of `leaderboard.csv`.

    Example:
        >>> import hamid_jax
        >>> keys = {"estimator": "spectral", "n": 2, "sigma": 0.05, "figures": False}
        >>> table = hamid_jax.sweep("runs/first", trials=20, **keys)
        >>> hamid_jax.rebuild_report("runs/first", figures=False).equals(table)
        True
    """
    store = Store.open(Path(out))
    if is_board(out):
        return rebuild_board(out, figures=figures).leaderboard
    try:
        with store.report_lock():
            summary = summarise(store, right)
            write_report(summary, store.folder, figures=figures)
    except OSError as error:
        raise cannot_write(out, error) from None
    return summary.table


def is_board(out: str | PathLike[str]) -> bool:
    return any(description["task"] for description, _ in described_cells(Store.open(Path(out))))


def rebuild_board(out: str | PathLike[str], *, figures: bool = True) -> Board:
    """The same for a folder of the suite's tasks, with the archived methods beside its own."""
    store = Store.open(Path(out))
    try:
        with store.report_lock():
            board = board_of(results_of(store))
            write_board(board, store.folder, figures=figures)
    except OSError as error:
        raise cannot_write(out, error) from None
    return board


def compare(old: str | PathLike[str], new: str | PathLike[str]) -> "Comparison":
    """Test whether the trials in the run folder `new` are significantly worse than those in `old`.

    Cells match whatever their seeds, and whatever the estimator's name if each folder has just
    one. Neither folder is changed.

    Args:
        old: The run folder to compare with.
        new: The run folder to judge.

    Returns:
        The verdict in `worse`, and every test in `table`. It prints the cells that got worse.

    Example:
        >>> import hamid_jax
        >>> keys = {"estimator": "spectral", "n": 2, "sigma": 0.05, "figures": False}
        >>> for seed in (1, 2):
        ...     table = hamid_jax.sweep(f"runs/{seed}", trials=20, seed=seed, **keys)
        >>> hamid_jax.compare("runs/1", "runs/2").worse
        False
    """
    from hamid_jax.study.comparison import compare_stores  # SciPy's statistics are slow to import

    return compare_stores(Store.open(Path(old)), Store.open(Path(new)))


def raise_for_cells(table: pd.DataFrame, keys: set[str]) -> None:
    """A failed cell fails the run. Cells that an estimator cannot do only count if all are."""
    cells = table[table["cell"].isin(keys)].drop_duplicates("cell")
    failed = cells[cells["state"] == "error"]
    if len(failed):
        first = failed.iloc[0]
        if first.get("faults"):  # of a task's instances, which are stored
            raise RunError(
                "\n".join(
                    f"{cell.estimator} failed on all of {cell.task}: {cell.reason}"
                    for cell in failed.itertuples()
                )
            )
        raise RunError(
            f"{len(failed)} of {len(cells)} cells failed, the first with {first['reason']} (see "
            f"cells/{first['cell']}/stop.json); the same command tries them again"
        )
    if len(cells) and (cells["state"] == "unsupported").all():
        raise InputError(cells["reason"].iloc[0])
