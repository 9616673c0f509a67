"""The cells of a summary table: their settings, and slices in which they can be compared."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

CHOICES = ("estimator", "options", "model", "noise", "seed")
AXES = ("sigma", "dt", "n", "samples")
SETTINGS = (*CHOICES, "n", "dt", "samples", "sigma")
SYMBOLS = {"sigma": "σ"}
# The settings that a sweep may have to change in step with an axis.
FOLLOWERS = {"dt": ("samples",), "n": ("samples", "sigma", "dt")}
MOST_VARIANTS = 6


def one_line(text: object) -> str:
    """`text` without line breaks and control characters."""
    return " ".join("".join(c if c.isprintable() else " " for c in str(text)).split())


def show(value: Any) -> str:
    """A setting or a count as text."""
    if pd.isna(value):
        return ""
    if isinstance(value, float):
        return f"{value:.0f}" if value.is_integer() and abs(value) < 1e15 else f"{value:.6g}"
    return one_line(value)


def describe(cell: Mapping[Any, Any], settings: Iterable[str]) -> str:
    """Such as `n = 3, σ = 0.1`."""
    return ", ".join(f"{SYMBOLS.get(s, s)} = {show(cell[s])}" for s in settings if show(cell[s]))


def numbered(table: pd.DataFrame) -> pd.DataFrame:
    """`table` with `id`, the number of each row's cell."""
    rows = table.reset_index(drop=True)
    return rows.assign(id=rows.groupby([*SETTINGS, "cell"], sort=False, dropna=False).ngroup())


def cells_of(table: pd.DataFrame) -> pd.DataFrame:
    """One row a cell."""
    return numbered(table).drop_duplicates("id")


def varying(table: pd.DataFrame, settings: Iterable[str] = SETTINGS) -> list[str]:
    return [s for s in settings if table[s].nunique(dropna=False) > 1]


def median_and_worst(rows: pd.DataFrame, badness: pd.Series) -> pd.DataFrame:
    """Two rows of each cell, named in `rank`.

    They are real parameters' rows, so an error bar or a bound belongs to the value beside it.
    """
    ranked = rows.loc[badness.sort_values(kind="stable", na_position="first").index]
    known = badness.notna()
    ranked = ranked[(known | ~known.groupby(rows["id"]).transform("any"))[ranked.index]]
    groups = ranked.groupby("id")
    place, size = groups.cumcount(), groups["id"].transform("size")
    picks = {"median": place == size // 2, "worst": place == size - 1}
    both = pd.concat([ranked[pick].assign(rank=rank) for rank, pick in picks.items()])
    return both.sort_values("id", kind="stable").reset_index(drop=True)


@dataclass(frozen=True)
class Slice:
    """Rows with at most one cell for each `variant` at each point of `axes`."""

    axes: tuple[str, ...]
    rows: pd.DataFrame
    note: str  # where the other settings stand


def with_variants(table: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Name in `variant` the choices that fit side by side; return those choices too."""
    rows = numbered(table)
    keys = ["estimator", *varying(rows, CHOICES[1:])]
    while len(keys) > 1 and len(rows[keys].drop_duplicates()) > MOST_VARIANTS:
        keys.pop()
    names = {
        cell["id"]: ", ".join(
            text for key in keys if (text := "seed " * (key == "seed") + show(cell[key]))
        )
        for cell in rows.drop_duplicates("id").to_dict("records")
    }
    return rows.assign(variant=rows["id"].map(names)), keys


def best_slice(rows: pd.DataFrame, keys: Sequence[str], axes: tuple[str, ...]) -> Slice | None:
    """The slice with the most points along `axes`, or None if they do not span a line or plane.

    Settings outside `keys` and `axes` are held. One follows an axis only if that adds points.
    """
    cells = rows[rows["trials"] > 0].dropna(subset=list(axes)).drop_duplicates("id")
    if cells.empty or len(varying(cells, axes)) < len(axes):
        return None
    others = [s for s in SETTINGS if s not in (*keys, *axes)]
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
    if min(lengths, default=2) < 2 or (len(axes) == 2 and len(points) <= max(lengths)):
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
        sum(cell["sigma"] > 0 for cell in cells),
        -sum(is_true(cell["aliased"]) for cell in cells),
        -abs(cells[0]["sigma"] - sigma),
    )


def is_true(flag: Any) -> bool:
    """A flag of a cell that never ran may be missing."""
    return bool(pd.notna(flag) and flag)


def _note(picked: pd.DataFrame, rows: pd.DataFrame, keys: Sequence[str], axes: tuple) -> str:
    others = [s for s in SETTINGS if s not in (*keys, *axes)]
    following, swept = varying(picked, others), varying(rows)
    held = [s for s in others if s not in following and (s in swept or s in (*AXES, "model"))]
    first = picked.iloc[0].to_dict()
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
