"""Which rows a figure or a table shows, and the place of each. No two rows are ever averaged."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hamid_jax.errors import InputError, suggest
from hamid_jax.report.cells import describe, median_and_worst, setting_text, show, symbol
from hamid_jax.report.chosen.quantities import IDEALS, OTHER_NAMES, Quantities

_MOST_PARAMETERS = 7  # as many as there are colours; of more, the worst is shown
_RANKS = ("worst", "median")
_NAMED_BY_VALUE = (
    *("parameter", "estimator", "plan", "policy", "defect", "noise"),
    *("task", "ladder", "kind"),
)
_SAME_NUMBER = 1e-9


@dataclass(frozen=True)
class Arrangement:
    quantities: Quantities
    rows: pd.DataFrame  # at most one for each value of `x`, `series` and `panels` together
    x: str
    y: list[str]
    series: list[str]
    panels: list[str]
    labels: Mapping[str, str]  # the user's own texts, which may be TeX

    def is_own(self, text: str) -> bool:
        return text in self.labels.values()

    def label(self, column: str) -> str:
        """As on an axis."""
        if column == "level" and self.rows["difficulty"].nunique() == 1:
            return self.labels.get(column, self.rows["difficulty"].iloc[0])
        return self.labels.get(column) or self.quantities.label(column)

    def value(self, row: Mapping[Any, Any], setting: str) -> str:
        text = show(row[setting])
        names = [text, str(row.get("name"))] if setting == "parameter" else [text]
        return next((self.labels[name] for name in names if name in self.labels), text)

    def pieces(self, row: Mapping[Any, Any], settings: Sequence[str]) -> list[str]:
        """What names a series or a panel, such as `ml` and `σ = 0.1`."""
        values = {setting: text for setting in settings if (text := self.value(row, setting))}
        return [
            text if setting in _NAMED_BY_VALUE or self.is_own(text) else setting_text(setting, text)
            for setting, text in values.items()
        ]

    def groups(self, rows: pd.DataFrame, settings: Sequence[str]) -> list[pd.DataFrame]:
        """Numbers ascend, and names keep the table's order."""
        if not settings:
            return [rows]
        places = [
            rows[s].fillna(-np.inf) if is_numeric(rows[s]) else _first_seen(self.rows[s], rows[s])
            for s in settings
        ]
        return [own for _, own in rows.groupby([place.to_numpy() for place in places])]

    @property
    def held(self) -> str:
        """The settings that all rows share, such as `n = 3, dt = 0.06`."""
        known = [s for s in (*self.quantities.settings, "trials") if s in self.rows and s != "seed"]
        shared = [s for s in known if self.rows[s].nunique(dropna=False) == 1]
        first = self.rows.iloc[0].to_dict()
        texts = [show(first[s]) if s == "parameter" else describe(first, [s]) for s in shared]
        return ", ".join(filter(None, texts))


def is_numeric(column: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column)


def _first_seen(whole: pd.Series, part: pd.Series) -> pd.Series:
    order = {show(value): k for k, value in enumerate(whole.drop_duplicates())}
    return part.map(show).map(order)


def arranged(
    quantities: Quantities,
    *,
    x: str | None = None,
    y: Any = None,
    series: Any = None,
    panels: Any = None,
    parameters: Any = None,
    where: Mapping[str, Any] | None = None,
    labels: Mapping[str, str] | None = None,
) -> Arrangement:
    """Whatever else varies joins the series, and then the panels, where those were left open."""
    settings, rows = quantities.settings, _where(quantities, _mapping("where", where))
    statistics = [_statistic(quantities, name) for name in _names("y", y) or [quantities.usual]]
    lines, frames = _names("series", series), _names("panels", panels)
    for key, names in (("x", _names("x", x)), ("series", lines), ("panels", frames)):
        allowed = [*settings, *quantities.statistics] if key == "x" else settings
        for name in (name for name in names if name not in allowed):
            raise InputError(f"{key} is {name!r}; {suggest(name, _varying_first(rows, allowed))}")
    if "parameter" in settings:
        rows = _of_parameters(rows, statistics, _names("parameters", parameters))
    elif parameters:
        raise InputError("a board has no parameters to choose; leave that out")
    x = x or _usual_axis(quantities, rows, [*lines, *frames])
    if len({x, *lines, *frames}) <= len(lines) + len(frames):
        raise InputError("x, series and panels name one setting twice; give each its own")
    rows = rows.dropna(subset=[x]).dropna(subset=statistics, how="all")
    if rows.empty:
        raise InputError(f"none of these rows has a value of {x} and of {statistics[0]}")
    rest = _still_needed(
        rows, [x, *lines, *frames] if x in settings else [*lines, *frames], settings
    )
    if x not in settings:  # a statistic on both axes draws a curve along one setting
        rest = [s for s in rest if s != _usual_axis(quantities, rows, [*lines, *frames])]
    if rest and series is not None and panels is not None:
        value = show(rows[rest[0]].iloc[0])
        raise InputError(
            f"{rest[0]} varies too; hold it with where, as in {rest[0]}={value}, or add it to the "
            "series or the panels"
        )
    if series is None:
        lines = ["parameter"] if "parameter" in rest and panels is None else rest
        lines = rest[:1] if len(lines) > 1 and panels is None else lines
    frames = frames if panels is not None else [s for s in rest if s not in lines]
    own = {OTHER_NAMES.get(str(k), str(k)): str(v) for k, v in _mapping("labels", labels).items()}
    return Arrangement(quantities, rows, x, statistics, lines, frames, own)


def _names(key: str, given: Any) -> list[str]:
    if not isinstance(given, str | list | tuple | None):
        raise InputError(f"{key} is {given!r}; give a name, or a list of names")
    return [given] if isinstance(given, str) else list(dict.fromkeys(map(str, given or ())))


def _mapping(key: str, given: Any) -> Mapping[str, Any]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"{key} is {given!r}; give a map, such as {{estimator: ml}}")
    return given or {}


def _varying_first(rows: pd.DataFrame, columns: Sequence[str]) -> list[str]:
    return sorted(columns, key=lambda column: rows[column].nunique(dropna=False) == 1)


def _statistic(quantities: Quantities, name: str) -> str:
    known = quantities.statistics
    if name in known or OTHER_NAMES.get(name) in known:
        return name if name in known else OTHER_NAMES[name]
    if OTHER_NAMES.get(name, name) in quantities.rows.select_dtypes("number"):
        raise InputError(f"y is {name!r}, of which this run has no results; choose another")
    others = [other for other, column in OTHER_NAMES.items() if column in known]
    raise InputError(f"y is {name!r}; {suggest(name, [quantities.usual, *others, *known])}")


def _where(quantities: Quantities, where: Mapping[str, Any]) -> pd.DataFrame:
    rows = quantities.rows
    if rows.empty:
        raise InputError("the run has no results yet; run its sweep again, or read its report")
    for column, given in where.items():
        if column not in rows:
            known = _varying_first(rows, quantities.settings)
            raise InputError(f"where names {column!r}; {suggest(str(column), known)}")
        chosen = []
        for value in given if isinstance(given, list | tuple) else [given]:
            if not (matches := _matches(rows, column, value)).any():
                cure = suggest(show(value), rows[column].map(show).unique())
                raise InputError(f"no row has {column} = {show(value)}; {cure}")
            chosen.append(rows[matches])
        rows = pd.concat(chosen).pipe(lambda found: found[~found.index.duplicated()])
    return rows


def _matches(rows: pd.DataFrame, column: str, value: Any) -> pd.Series:
    if column == "defect.fit":
        value = {"true": "fitted", "false": "ignored"}.get(str(value).lower(), value)
    if column == "parameter":
        return (rows[["name", "label"]] == value).any(axis=1) | (rows[column] == symbol(str(value)))
    if is_numeric(rows[column]) and rows[column].dtype != bool:
        wanted = pd.to_numeric(value, errors="coerce")
        return (rows[column] - wanted).abs() <= _SAME_NUMBER * abs(wanted)
    texts, wanted = rows[column].map(show), show(value)
    if (is_same := texts.str.lower() == wanted.lower()).any():
        return is_same
    return texts.str.split(r"[ (]", regex=True).str[0] == wanted  # a name without its options


def _of_parameters(rows: pd.DataFrame, statistics: list[str], names: list[str]) -> pd.DataFrame:
    """A statistic of whole trials, such as the flagged share, has one row for each cell."""
    by_cell, first = rows.groupby("id"), statistics[0]
    if (by_cell[statistics].nunique(dropna=False) == 1).all(axis=None) and not names:
        return rows.drop_duplicates("id").assign(parameter="") if by_cell.size().max() > 1 else rows
    if not names and rows["name"].nunique() > _MOST_PARAMETERS:
        names = ["worst"]
    ranked = median_and_worst(rows, (rows[first] - IDEALS.get(first, 0)).abs().astype(float))
    chosen = []
    for name in names:
        if (matches := _matches(rows, "parameter", name)).any():
            chosen.append(rows[matches])
        elif name in _RANKS:
            own = ranked[ranked["rank"] == name]
            chosen.append(own.assign(parameter=f"{name} parameter", name=name))
        else:
            known = [*rows["name"].unique(), *_RANKS]
            raise InputError(f"parameters names {name!r}; {suggest(name, known)}")
    return pd.concat(chosen, ignore_index=True) if names else rows


def _usual_axis(quantities: Quantities, rows: pd.DataFrame, taken: list[str]) -> str:
    if "level" in rows and rows["level"].notna().all() and "level" not in taken:
        return "level"
    free = [s for s in (*quantities.axes, *quantities.settings) if s not in taken]
    return _varying_first(rows, [s for s in free if rows[s].notna().all()])[0]


def _still_needed(rows: pd.DataFrame, keys: list[str], settings: list[str]) -> list[str]:
    """To tell all rows apart. A setting that only follows others, as `samples` may, is not."""

    def count(columns: list[str]) -> int:
        return len(rows[columns].drop_duplicates()) if columns else 1

    needed = [s for s in settings if s not in keys and rows[s].nunique(dropna=False) > 1]
    followers = [s for s in needed if s in ("samples", "task")]
    for setting in dict.fromkeys([*followers, *reversed(needed)]):
        if count([*keys, *(s for s in needed if s != setting)]) == count([*keys, *needed]):
            needed.remove(setting)
    return needed
