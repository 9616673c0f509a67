"""Slices of a sweep: the cells that one figure can compare."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from hamid_jax.report.cells import (
    CHOICES,
    SYMBOLS,
    describe,
    is_true,
    settings_of,
    show,
    varying,
)

# The settings that a sweep may have to change in step with an axis. σ is never one: a curve along
# which the noise changes would show the noise, and be read as showing the axis.
FOLLOWERS = {"dt": ("samples",), "n": ("samples", "dt")}
MOST_VARIANTS = 6
_PREFIXES = {"seed": "seed ", "sigma": "σ = ", "truth_file": "truth "}


@dataclass(frozen=True)
class Slice:
    """Rows with at most one cell for each `variant` at each point of `axes`."""

    axes: tuple[str, ...]
    rows: pd.DataFrame
    note: str  # where the other settings stand


def side_by_side(rows: pd.DataFrame, settings: Sequence[str] = CHOICES[1:]) -> list[str]:
    """The estimator, and as many of `settings` as make at most `MOST_VARIANTS` combinations."""
    keys = ["estimator", *varying(rows, settings)]
    while len(keys) > 1 and len(rows[keys].drop_duplicates()) > MOST_VARIANTS:
        keys.pop()
    return keys


def with_variants(rows: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """`numbered` rows with `variant`, which names their values of `keys`."""
    names = {
        cell["id"]: ", ".join(_PREFIXES.get(k, "") + show(cell[k]) for k in keys if show(cell[k]))
        for cell in rows.drop_duplicates("id").to_dict("records")
    }
    return rows.assign(variant=rows["id"].map(names))


def best_slice(rows: pd.DataFrame, keys: Sequence[str], axes: tuple[str, ...]) -> Slice | None:
    """The slice with the most points along `axes`, or None if they do not span a line or plane.

    Settings outside `keys` and `axes` are held. One follows an axis only if that adds points.
    """
    cells = rows[rows["trials"] > 0].dropna(subset=list(axes))
    if cells.empty or len(varying(cells, axes)) < len(axes):
        return None
    rows = with_variants(rows, keys)
    cells = rows.loc[cells.index].drop_duplicates("id")
    others = [s for s in settings_of(rows) if s not in (*keys, *axes)]
    may_follow = [s for s in varying(cells, others) if any(s in FOLLOWERS.get(a, ()) for a in axes)]
    # Among equals, show the noisiest cell: at σ = 0 there is neither a spread nor a bound.
    records = cells.sort_values("sigma", ascending=False, kind="stable").to_dict("records")
    candidates = [
        group
        for count in range(len(may_follow) + 1)
        for followers in combinations(may_follow, count)
        for group in _groups(records, [s for s in others if s not in followers], axes, followers)
    ]
    levels = np.sort(cells["sigma"].unique())
    middle = levels[len(levels) // 2]
    chosen = max(candidates, key=lambda group: _merit(group, axes, others, middle))
    picked = rows[rows["id"].isin([cell["id"] for cell in chosen])]
    points = picked[list(axes)].drop_duplicates()
    lengths = [points[axis].nunique() for axis in axes]
    if min(lengths, default=2) < 2:
        return None
    # A plane that is at most half full is a few lines, which the curves show better.
    if len(axes) == 2 and 2 * len(points) <= lengths[0] * lengths[1]:
        return None
    return Slice(axes, picked, _note(picked, rows, keys, axes))


def _groups(
    cells: list[dict], held: Sequence[str], axes: Sequence[str], followers: Sequence[str]
) -> list[list[dict]]:
    """The cells that agree on `held`, with one value of the followers at each point."""
    groups: dict[tuple, dict[tuple, dict]] = {}
    taken: dict[tuple, tuple] = {}
    for cell in cells:
        at, point, following = (
            tuple(cell[s] if cell[s] == cell[s] else None for s in part)
            for part in (held, axes, followers)
        )
        if taken.setdefault((at, point), following) == following:
            groups.setdefault(at, {}).setdefault((point, cell["variant"]), cell)
    return [list(group.values()) for group in groups.values()]


def _merit(cells: list[dict], axes: Sequence[str], others: Sequence[str], sigma: float) -> tuple:
    """More points, fewer followers, more cells, noise, no aliasing, then the nearest `sigma`."""
    return (
        len({tuple(cell[a] for a in axes) for cell in cells}),
        -sum(len({str(cell[s]) for cell in cells}) > 1 for s in others),
        len(cells),
        sum(cell["noisy"] for cell in cells),
        -sum(is_true(cell["aliased"]) for cell in cells),
        -np.nan_to_num(abs(cells[0]["sigma"] - sigma)),
    )


def _note(picked: pd.DataFrame, rows: pd.DataFrame, keys: Sequence[str], axes: tuple) -> str:
    others = [s for s in settings_of(rows) if s not in (*keys, *axes)]
    following, swept = varying(picked, others), varying(rows)
    first = picked.iloc[0].to_dict()
    unsaid = {"options", "seed", *(["noise"] if first["noise"] == "gaussian" else [])}
    held = [s for s in others if s not in following and (s in swept or s not in unsaid)]
    parts = [describe(first | {"options": show(first["options"]) or "default"}, held)]
    points = picked.drop_duplicates(list(axes) or "id").sort_values(list(axes))
    for setting in following:
        values = points[setting].tolist()
        text = ", ".join(map(show, values))
        if len(axes) > 1 or len(values) > 12:
            text = f"{show(min(values))} to {show(max(values))}"
        leaders = " and ".join(a for a in axes if setting in FOLLOWERS.get(a, ()))
        parts.append(f"{SYMBOLS.get(setting, setting)} follows {leaders}: {text}")
    if (picked["state"] == "unfinished").any():
        parts.append("unfinished run")
    return "; ".join(part for part in parts if part)
