"""Where each estimator breaks down: how far along an axis nearly all its trials stay right."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import pandas as pd

from hamid_jax.report.cells import (
    BUDGETS,
    ESTIMATOR,
    axes_of,
    criterion_of,
    describe,
    distinguishing,
    setting_text,
    settings_of,
    show,
)
from hamid_jax.report.digits import listed, percent, span

# An estimator still works where this share of its trials is right.
RIGHT_SHARE = 0.95


def breakdowns(rows: pd.DataFrame, axis: str) -> pd.DataFrame:
    """One row for each line of cells along `axis`, with the `limit` up to which all are right.

    `limit` is NaN if the first cell is not. `unbroken` says that no cell of the line breaks down,
    and `length` counts its cells.
    """
    cells = rows.drop_duplicates("id").dropna(subset=["right", axis]).sort_values(axis)
    followers = ("samples",) if axis in ("n", "dt") else ()
    held = [s for s in settings_of(rows) if s not in (axis, *followers)]
    line = cells.groupby(held, dropna=False).ngroup()
    broken = (cells["right"] < RIGHT_SHARE * cells["trials"]).groupby(line).cumsum() > 0
    lines = cells.assign(
        limit=cells[axis].mask(broken).groupby(line).transform("max"),
        unbroken=~broken.groupby(line).transform("any").astype(bool),
        length=line.groupby(line).transform("size"),
    )
    return lines[~line.duplicated() & (lines["length"] > 1)].sort_values("id")


def breakdown_sentences(rows: pd.DataFrame) -> Iterator[str]:
    """Along σ if that takes in most cells, or else along the axis that takes in the most."""
    # More samples or shots make nothing harder, so no breakdown lies along them.
    along = {a: breakdowns(rows, a) for a in axes_of(rows) if a not in ("samples", *BUDGETS)}
    most = rows["id"].nunique() / 2
    axis = max(along, key=lambda axis: min(along[axis]["length"].sum(), most))
    lines = along[axis]
    if lines.empty:
        cells = rows.drop_duplicates("id").dropna(subset="right").groupby("who", sort=False)
        shares = [f"{span(own['right'] / own['trials'], percent)}% for {who}" for who, own in cells]
        if shares:
            yield f"The share of trials with {criterion_of(rows)} is {listed(shares)}."
        return
    # What size of a defect does harm is a question about the estimator that ignores it.
    if axis == "defect.size" and (lines["defect.fit"] == "ignored").any():
        lines = lines[lines["defect.fit"] == "ignored"]
    apart = [s for s in distinguishing(lines) if s not in (*ESTIMATOR, axis)]
    held = [s for s in distinguishing(rows) if s not in (*ESTIMATOR, axis, *apart)]
    conditions = describe(lines.iloc[0].to_dict(), held)
    conditions = f" ({conditions})" if conditions else ""
    opening = f"At least {RIGHT_SHARE:.0%} of trials have {criterion_of(rows)}{conditions}"
    limits = [(who, _limits(own, axis, apart)) for who, own in lines.groupby("who", sort=False)]
    # Estimators with several limits each get a sentence of their own.
    first = 1 if apart else len(limits)
    yield f"{opening}: {'; '.join(f'for {who} {text}' for who, text in limits[:first])}."
    yield from (f"For {who}, by the same criterion: {text}." for who, text in limits[first:])


def _limits(lines: pd.DataFrame, axis: str, apart: Sequence[str]) -> str:
    """Such as `up to σ = 0.1 (n = 3, 4) and 0.01 (n = 8), and not even at σ = 0.001 (n = 20)`."""
    # Lines with one limit that differ in their last setting alone are named together.
    alike: dict[tuple[str, str, str], list[str]] = defaultdict(list)
    for line in lines.to_dict("records"):
        if pd.isna(line["limit"]):
            words, value = "not even at", show(line[axis])
        else:
            words, value = "up to", show(line["limit"]) + (" or more" if line["unbroken"] else "")
        alike[words, value, describe(line, apart[:-1])] += [
            show(line[s]) or "none" for s in apart[-1:]
        ]
    kinds: dict[str, list[str]] = {"up to": [], "not even at": []}
    for (words, value, shared), last in alike.items():
        where = [shared] if shared else []
        if apart and not (shared and len(last) == lines[apart[-1]].nunique(dropna=False)):
            where.append(setting_text(apart[-1], ", ".join(last)))
        kinds[words].append(f"{value} ({'; '.join(where)})" if where else value)
    return ", and ".join(
        f"{words} {setting_text(axis, listed(values))}" for words, values in kinds.items() if values
    )
