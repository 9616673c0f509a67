"""What is stored of a chunk of trials, and of a cell's first trace."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from hamid_jax.fit.problem import Estimates
from hamid_jax.fit.verdict import OK
from hamid_jax.study.cell import Cell
from hamid_jax.study.spending import EVEN

_EXAMPLE_SAMPLES, _EXAMPLE_CHANNELS = 2000, 6


def example_of(cell: Cell, experiment: Any, clean: np.ndarray, noisy: np.ndarray) -> dict[str, Any]:
    """`experiment` is a problem or a forward model."""
    if cell.spending and cell.spending.plan != EVEN:  # its few rows make no curve
        return {}
    shown = np.s_[: min(cell.samples, _EXAMPLE_SAMPLES), :_EXAMPLE_CHANNELS]
    return {
        "channels": experiment.dynamics.channels[:_EXAMPLE_CHANNELS],
        "settings": {name: float(column[0]) for name, column in experiment.settings.items()},
        "clean": clean[shown].tolist(),
        "noisy": noisy[shown].tolist(),
    }


def check_estimates(found: Any, count: int, names: Sequence[str]) -> np.ndarray:
    """Returns the values."""
    wanted = (count, len(names))
    shape = np.shape(found.values) if isinstance(found, Estimates) else None
    if shape != wanted:
        raise TypeError(
            f"an estimator must return Estimates with values of shape (trials, {len(names)}), and "
            f"for {count} trials gave {f'a {type(found).__name__}' if shape is None else shape}"
        )
    for name, shape in (("stderr", wanted), ("status", wanted[:1])):
        try:
            np.broadcast_to(getattr(found, name), shape)
        except ValueError:
            given = np.shape(getattr(found, name))
            raise TypeError(f"its {name} must have the shape {shape}, and has {given}") from None
    return np.asarray(found.values, float)


def table_of(
    cell: Cell,
    names: Sequence[str],
    indices: np.ndarray,
    found: Estimates,
    excess_chi2: np.ndarray,
    truths: np.ndarray | None = None,
    bounds: np.ndarray | None = None,
) -> pa.Table:
    """`truths` and `bounds` are those of an ensemble."""
    values = np.asarray(found.values, float)
    failed = ~np.isfinite(values).all(axis=1)
    stderr = np.broadcast_to(np.nan if found.stderr is None else found.stderr, values.shape)
    columns = {
        "trial": indices.astype(np.int64),
        "status": _status_column(found.status, failed),
        "pooled": np.zeros(len(indices), bool) if found.pooled is None else found.pooled,
        "excess_chi2": np.where(failed | cell.is_noiseless, np.nan, excess_chi2),
    }
    tables = {
        "estimate": np.where(failed[:, None], np.nan, values),
        "stderr": np.where(failed[:, None], np.nan, stderr),
    }
    if truths is not None and bounds is not None:
        tables |= {"truth": truths, "crb": bounds}
    for kind, table in tables.items():
        columns |= {f"{kind}.{name}": row for name, row in zip(names, table.T.copy(), strict=True)}
    return pa.table(columns)


def with_seconds(table: pa.Table, seconds: float) -> pa.Table:
    """The trials of a batch share its time evenly."""
    return table.append_column("seconds", pa.array(np.full(len(table), seconds / len(table))))


def _status_column(given: np.ndarray | None, failed: np.ndarray) -> pa.Array:
    status = np.broadcast_to(np.asarray(OK if given is None else given, str), len(failed))
    if failed.any():
        status = np.where(failed & (status == OK), "no_estimate", status)
    return pa.array(status)
