"""Whole runs, for the API and the commands alike: a sweep, its report, and a comparison."""

from collections.abc import Mapping
from dataclasses import fields
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from hamid_jax.errors import InputError, RunError, cannot_write, suggest
from hamid_jax.report.build import write_report
from hamid_jax.study.settings import Settings, group_config, group_option
from hamid_jax.study.store import Store
from hamid_jax.study.summary import summarise

if TYPE_CHECKING:
    from hamid_jax.study.comparison import Comparison


def sweep(out: str | PathLike[str], **keys: Any) -> pd.DataFrame:
    """Run `hamid sweep` with these keys, and return the table of `summary.csv`.

    `estimator` is a name, a list of names, or a dict from a name to a class or to options.
    `noise`, `model` and `defect` are a name, or a dict of `name` and options.
    """
    from hamid_jax.study.plan import plan  # these two import JAX, which a report does without
    from hamid_jax.study.register import register
    from hamid_jax.study.runner import run

    known = [field.name for field in fields(Settings)]
    for key in keys.keys() - known:
        raise InputError(f"unknown key {key!r}; {suggest(key, known)}")
    groups = {
        "estimator": _estimators(keys.get("estimator", ("paper", "ml"))),
        "noise": group_config("noise", keys.get("noise", "gaussian")),
        "model": group_config("model", keys.get("model", "xx")),
        "defect": group_config("defect", keys.get("defect") or "none"),
    }
    paths = {key: str(keys[key]) for key in ("model_file", "truth_file") if keys.get(key)}
    settings = Settings(**{**keys, **groups, **paths, "out": str(out)})
    cells = plan(settings)
    register(settings, cells)
    run(settings, cells)
    table = rebuild_report(out, figures=settings.figures)
    raise_for_cells(table, {cell.key for cell in cells})
    return table


def rebuild_report(out: str | PathLike[str], *, figures: bool = True) -> pd.DataFrame:
    """Rewrite a run folder's tables and figures from its stored trials, and return the table."""
    store = Store.open(Path(out))
    try:
        with store.report_lock():
            summary = summarise(store)
            write_report(summary, store.folder, figures=figures)
    except OSError as error:
        raise cannot_write(out, error) from None
    return summary.table


def compare(old: str | PathLike[str], new: str | PathLike[str]) -> "Comparison":
    """Test whether the trials in the run folder `new` are significantly worse than those in `old`.

    The result has the verdict in `worse` and every test in `table`, and prints the cells that got
    worse. Cells match whatever their seeds, and whatever the estimator's name if each folder has
    just one. Neither folder is changed.
    """
    from hamid_jax.study.comparison import compare_stores  # SciPy's statistics are slow to import

    return compare_stores(Store.open(Path(old)), Store.open(Path(new)))


def raise_for_cells(table: pd.DataFrame, keys: set[str]) -> None:
    """A failed cell fails the run. Cells that an estimator cannot do only count if all are."""
    cells = table[table["cell"].isin(keys)].drop_duplicates("cell")
    failed = cells[cells["state"] == "error"]
    if len(failed):
        first = failed.iloc[0]
        raise RunError(
            f"{len(failed)} of {len(cells)} cells failed, the first with {first['reason']} (see "
            f"cells/{first['cell']}/stop.json); the same command tries them again"
        )
    if len(cells) and (cells["state"] == "unsupported").all():
        raise InputError(cells["reason"].iloc[0])


def _estimators(given: Any) -> dict[str, Any]:
    if callable(given):
        given = {getattr(given, "__name__", "own"): given}
    elif not isinstance(given, Mapping):
        given = {name: {} for name in ([given] if isinstance(given, str) else given)}
    configs = {}
    for name, value in given.items():
        config = dict(value) if isinstance(value, Mapping) else {"_target_": value}
        configs[name] = (
            config if "_target_" in config else group_option("estimator", name)[name] | config
        )
    return configs
