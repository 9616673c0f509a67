"""The cells of a summary table, and how a report names their settings."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from hamid_jax.model.labels import Label
from hamid_jax.study.columns import noise_columns
from hamid_jax.study.right import Right

# Settings that are not numbers on an axis, in the order in which figures give them panels.
ESTIMATOR = ("estimator", "options", "plan", "policy")
CHOICES = (*ESTIMATOR, "loop", "model", "noise", "truth_file", "defect", "defect.fit", "seed")
BUDGETS = ("shots", "budget")
SAMPLING = ("n", "dt", "samples", "sigma")
SYMBOLS = {"sigma": "σ", "defect.size": "size", "defect.fit": "fit"}
_MOST_LISTED = 6
SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def symbol(parameter: str) -> str:
    """ω₁ for w1, δ₁ for d1, as the paper writes them."""
    if re.fullmatch("[wd][0-9]+", parameter):
        return {"w": "ω", "d": "δ"}[parameter[0]] + parameter[1:].translate(SUBSCRIPTS)
    return parameter


def criterion_of(rows: pd.DataFrame) -> str:
    """Of a right trial, such as `every parameter within 5% of its truth`."""
    stated = list(rows["right_if"].dropna().unique()) if "right_if" in rows else []
    if len(stated) > 1:
        return "the parameters that its cell names within their tolerances"
    return one_line(stated[0] if len(stated) else Right.of(None))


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


def is_true(flag: Any) -> bool:
    """A flag of a cell that never ran may be missing."""
    return bool(pd.notna(flag) and flag)


def setting_text(setting: str, value: str) -> str:
    """Such as `σ = 0.1` or `defect ignored`."""
    if setting == "defect.fit":
        return f"defect {value}"
    return f"{SYMBOLS.get(setting, setting)} = {value}"


def describe(cell: Mapping[Any, Any], settings: Iterable[str]) -> str:
    """Such as `n = 3, σ = 0.1`."""
    return ", ".join(setting_text(s, show(cell[s])) for s in settings if show(cell[s]))


def marks(some: pd.DataFrame, cells: pd.DataFrame, known: Iterable[str] = ()) -> str:
    """What sets `some` apart among `cells`, such as ` (estimator = paper; n = 6, 8)`."""
    found = []
    for setting in varying(cells, (s for s in settings_of(cells) if s not in ("samples", *known))):
        absent = "default" if setting == "options" else "none"
        values = [show(value) or absent for value in some[setting].drop_duplicates()]
        if len(values) < cells[setting].nunique(dropna=False):
            more = ", ..." if len(values) > _MOST_LISTED else ""
            found.append(setting_text(setting, ", ".join(values[:_MOST_LISTED]) + more))
    return f" ({'; '.join(found)})" if found else ""


def numbered(table: pd.DataFrame) -> pd.DataFrame:
    """A summary table with its settings as a reader sees them, and `id`, each row's cell.

    An option of a noise or a defect is a column only if it is swept, and is otherwise part of the
    name. `ensemble` is a column only if there is one, and a version is named only beside another.
    """
    rows = table.reset_index(drop=True)
    for text in ("defect", "truth_file", "confounded_with", "plan", "policy", "loop"):
        rows[text] = rows[text].map(show).astype(str)
    rows = _with_budgets(rows)
    is_drawn = rows["from_prior"].map(is_true).astype(bool)
    rows["model"] = rows["model"].mask(is_drawn, rows["model"].astype(str) + " from its prior")
    rows["defect.fit"] = [
        defect and ("fitted" if is_true(fit) else "ignored")
        for defect, fit in zip(rows["defect"], rows["defect.fit"], strict=True)
    ]
    rows["identifiable"] = rows["identifiable"].map(lambda flag: pd.isna(flag) or flag).astype(bool)
    rows["is_size"] = (rows["defect.fit"] == "fitted") & (
        rows["parameter"] == _name(rows["defect"])
    )
    rows["name"] = rows["parameter"]
    rows["parameter"] = [
        str(Label(show(label) or name, show(unit)))
        for name, label, unit in rows[["parameter", "label", "unit"]].to_numpy()
    ]
    rows["estimator"] = rows["estimator"].mask(
        rows["policy"] != "", ""
    )  # a loop makes its own fits
    if not (rows["ensemble"] > 0).any():
        rows = rows.drop(columns="ensemble")
    if several := _varies_within(rows, "version", rows["estimator"]):
        versioned = rows["estimator"] + " v" + rows["version"].map(show)
        rows["estimator"] = versioned.where(rows["estimator"].isin(several), rows["estimator"])
    if not _varies_within(rows, "defect.size", rows["defect"]):
        sizes = rows.pop("defect.size").map(show)
        rows["defect"] = [
            d and f"{d} {size}" for d, size in zip(rows["defect"], sizes, strict=True)
        ]
    for column in noise_columns(rows.columns):
        if _varies_within(rows, column, _name(rows["noise"])):
            rows["noise"] = [_without(label, column.partition(".")[2]) for label in rows["noise"]]
        else:
            del rows[column]
    cells = rows.groupby([*settings_of(rows), "cell"], sort=False, dropna=False)
    return rows.assign(id=cells.ngroup())


def _with_budgets(rows: pd.DataFrame) -> pd.DataFrame:
    """`shots` and `budget` are columns only where they were chosen, and `all_shots` is always one.
    Beside a plan, the settings of an even grid count only if they are swept."""
    is_planned = (rows["plan"] != "") | (rows["policy"] != "")
    rows = rows.assign(all_shots=rows["shots"], noisy=is_planned | (rows["sigma"] > 0))
    rows["shots"] = rows["shots"].where(is_planned & rows["budget"].isna())
    planned = rows[is_planned]
    for setting in ("dt", "samples") if (planned["plan"] != "even").any() else ():
        if not _varies_within(planned, setting, planned["plan"] + planned["policy"]):
            rows[setting] = rows[setting].mask(is_planned)
    if len(planned) and not planned["sigma"].any():
        rows["sigma"] = rows["sigma"].mask(is_planned)
    return rows.drop(columns=[each for each in BUDGETS if rows[each].isna().all()])


def _name(labels: pd.Series) -> pd.Series:
    return labels.map(lambda label: str(label).partition("(")[0])


def _varies_within(rows: pd.DataFrame, column: str, owners: pd.Series) -> list[str]:
    """The owners that have several values of `column`."""
    counts = rows[column].groupby(owners).nunique()
    return list(counts.index[counts > 1])


def _without(label: str, option: str) -> str:
    """`readout(offset=0)` for `readout(scale=0.9, offset=0)` without `scale`."""
    rest = re.sub(rf"\b{re.escape(option)}=[^,)]*(, )?", "", label)
    return rest.replace(", )", ")").removesuffix("()")


def axes_of(rows: pd.DataFrame) -> list[str]:
    """The numeric settings of `numbered` rows, in the order in which figures prefer them."""
    swept = [s for s in ("defect.size", *noise_columns(rows.columns), "ensemble") if s in rows]
    return [*(s for s in BUDGETS if s in rows), "sigma", "dt", "n", "samples", *swept]


def settings_of(rows: pd.DataFrame) -> list[str]:
    """All the settings of `numbered` rows, in the order of a table's columns."""
    return [*CHOICES, *(s for s in axes_of(rows) if s not in SAMPLING), *SAMPLING]


def varying(rows: pd.DataFrame, settings: Iterable[str] | None = None) -> list[str]:
    settings = settings_of(rows) if settings is None else settings
    return [s for s in settings if rows[s].nunique(dropna=False) > 1]


def distinguishing(cells: pd.DataFrame) -> list[str]:
    """The settings that vary, without `samples` where it only follows `n` and `dt`."""
    follows = (cells.groupby(["model", "n", "dt"], dropna=False)["samples"].nunique() <= 1).all()
    return [s for s in varying(cells) if s != "samples" or not follows]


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
