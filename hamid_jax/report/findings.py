"""The sentences that open a report, computed from its table."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from hamid_jax.report.breakdown import breakdown_sentences
from hamid_jax.report.cells import (
    ESTIMATOR,
    is_true,
    marks,
    numbered,
    settings_of,
    show,
)
from hamid_jax.report.digits import listed, percent, ratio, significant, span
from hamid_jax.report.judging import (
    NOTICING_SHARE,
    noticing,
    silently_biased,
)
from hamid_jax.report.scaling import scaling_sentences
from hamid_jax.study.columns import FAR_DEVIATIONS

# RMSEs within this factor are a tie: it is the Monte Carlo error of a few hundred trials.
_TIE = 1.05
_USUALLY = 0.9  # of the trials
_MISMATCH = ["truth_file", "defect", "defect.fit"]


def findings(table: pd.DataFrame) -> list[str]:
    rows = numbered(table)
    rows = rows[rows["trials"] > 0]
    if rows.empty:
        return []
    rows = rows.assign(who=[_who(*map(show, own)) for own in rows[list(ESTIMATOR)].to_numpy()])
    # An estimator answers for its bound and its errors only where it has the truth's model.
    fair = rows[(rows["defect.fit"] != "ignored") & (rows["truth_file"] == "")]
    return [
        *_ranking(_aimed_at(_unaliased(rows))),
        *_against_the_bound(fair),
        *_loops(rows),
        *scaling_sentences(_aimed_at(fair)),
        *breakdown_sentences(rows),
        *_wrong_answers(fair),
        *_terms(rows),
        *_noticed_defects(rows),
        *_silent_bias(rows),
        *_unidentifiable(rows),
    ]


def _unaliased(rows: pd.DataFrame) -> pd.DataFrame:
    """An aliased cell's errors are those of its sampling, and a notice tells of them."""
    return rows[~rows["aliased"].map(is_true).astype(bool)]


def _aimed_at(rows: pd.DataFrame) -> pd.DataFrame:
    """Less the parameters on which a loop spends nothing: only its targets have a limit."""
    has_limit = rows["crb"].notna()
    has_targets = (rows["policy"] != "") & rows["cell"].isin(rows["cell"][has_limit])
    return rows[has_limit | ~has_targets]


def _who(estimator: str, options: str, plan: str, policy: str) -> str:
    name = f"{estimator}({options})" if options else estimator
    if policy:
        return f"the policy {policy}"
    return f"{name} (plan = {plan})" if plan else name


def _ranking(rows: pd.DataFrame) -> Iterator[str]:
    """By the geometric mean of the parameters' RMSEs, at the settings that two estimators share."""
    rows = rows[rows["identifiable"] & rows["noisy"] & (rows["rmse"] > 0)]
    rest = [s for s in settings_of(rows) if s not in ESTIMATOR]
    rows = rows.assign(point=rows.groupby(rest, dropna=False).ngroup(), log=np.log(rows["rmse"]))
    scores = rows.pivot_table("log", "point", "who").dropna(thresh=2).dropna(axis=1, how="all")
    if scores.empty:
        return
    # The best is the one that its strongest rival beats by the least.
    names = [str(who) for who in scores]
    best = min(names, key=lambda a: np.nanmax([(scores[a] - scores[b]).median() for b in names]))
    ahead, level = [], []
    for who in (name for name in names if name != best):
        ratios = (scores[who] - scores[best]).dropna().map(np.exp)
        if len(ratios) and ratios.median() < _TIE:
            level.append(who)
        elif len(ratios):
            spread = f" ({span(ratios)} over {len(ratios)} settings)" if len(ratios) > 1 else ""
            ahead.append(f"{ratio(ratios.median())} times as large for {who}{spread}")
    verdict = f"{listed([best, *level])} are equally" if level else f"{best} is the most"
    if verdict.startswith("the policy"):  # an estimator's name keeps its case
        verdict = "T" + verdict[1:]
    yield f"{verdict} accurate{': the RMSE is ' * bool(ahead)}{listed(ahead)}."


def _against_the_bound(rows: pd.DataFrame) -> Iterator[str]:
    rows = rows[rows["policy"] == ""]
    cells, rows = rows["id"].nunique(), _unaliased(rows)
    worst = rows.groupby(["who", "id"], sort=False)["rmse_over_crb"].max().dropna()
    parts = [f"{span(ratios)} for {who}" for who, ratios in worst.groupby("who", sort=False)]
    if parts:
        which = "Without the aliased cells, a" if rows["id"].nunique() < cells else "A"
        yield f"{which} cell's largest RMSE ÷ Cramér–Rao bound is {listed(parts)}."


def _loops(rows: pd.DataFrame) -> Iterator[str]:
    """Of the targets, which alone have a limit."""
    for who, own in rows[(rows["policy"] != "") & rows["crb"].notna()].groupby("who", sort=False):
        cells, worst = own.drop_duplicates("id"), own.groupby("id")["rmse_over_crb"].max()
        yield (
            f"Where it stops, {who} has an RMSE of {span(worst)} times the limit of a plan that "
            f"knows the device. It lost {span(cells['lost'] / cells['trials'], percent)}% of the "
            f"devices, and its 95% intervals cover {span(own['coverage'], percent)}%."
        )


def _wrong_answers(rows: pd.DataFrame) -> Iterator[str]:
    cells = rows.drop_duplicates("id")
    kinds = {
        "failed": "gave no estimate in",
        "missed": "missed the best fit in",
        "wrong_ok": f"was ok but over {FAR_DEVIATIONS} standard errors off in",
    }
    for who, own in cells.groupby("who", sort=False):
        parts = []
        for column, words in kinds.items():
            if own[column].sum() and (column != "missed" or _seeks_the_best_fit(own)):
                worst = own.loc[[(own[column] / own["trials"]).idxmax()]]
                count = f"{show(worst[column].iloc[0])} of {show(worst['trials'].iloc[0])} trials"
                parts.append(f"{words} {'up to ' * (len(own) > 1)}{count}{marks(worst, own)}")
        if parts:
            yield f"{who} {listed(parts)}."


def _terms(rows: pd.DataFrame) -> Iterator[str]:
    rows = rows[rows["found"].notna()]
    for who, own in rows.groupby("who", sort=False):
        cells, lost = (
            own.drop_duplicates("id"),
            own[(own["truth"] != 0) & (own["found"] < _USUALLY)],
        )
        parts = []
        for column, words in (
            ("false_terms", "found a false term"),
            ("missed_terms", "missed a term"),
        ):
            worst = cells.loc[[(cells[column] / cells["trials"]).idxmax()]]
            count = f"{show(worst[column].iloc[0])} of {show(worst['trials'].iloc[0])} trials"
            where = marks(worst, cells) if cells[column].any() else ""
            parts.append(f"{words} in {'up to ' * (len(cells) > 1)}{count}{where}")
        yield f"Among the candidates, {who} {listed(parts)}."
        if len(lost):
            largest = lost.loc[[lost["truth"].abs().idxmax()]]
            name, size = (
                show(largest["parameter"].iloc[0]),
                significant(largest["truth"].iloc[0], 2),
            )
            where = marks(largest, own)
            yield f"The largest term that {who} often misses is {name}, of {size}{where}."


def _seeks_the_best_fit(cells: pd.DataFrame) -> bool:
    """Only a fit has standard errors. A formula, such as the paper's, seeks none."""
    return bool(cells["wrong_ok"].notna().any())


def _noticed_defects(rows: pd.DataFrame) -> Iterator[str]:
    cells = rows[rows["defect.fit"] == "ignored"].drop_duplicates("id")
    cells = cells.assign(notices=noticing(cells) > NOTICING_SHARE)
    for who, own in cells.groupby("who", sort=False):
        seen, unnoticed = [], []
        for defect, some in own.groupby("defect", sort=False):
            noticed = some[some["notices"]]
            if noticed.empty:
                unnoticed.append(str(defect))
            elif "defect.size" in cells:
                least = noticed.loc[[noticed["defect.size"].abs().idxmin()]]
                where = marks(least, some, known=["defect.size"])
                seen.append(f"{defect} from a size of {show(least['defect.size'].iloc[0])}{where}")
            else:
                seen.append(f"{defect}{marks(noticed, some)}")
        parts = [f"notices {listed(seen)}"] if seen else []
        if unnoticed:
            parts.append(f"does not notice {listed(unnoticed, 'or')}")
        yield f"In most trials, {who} {', but '.join(parts)}."


def _silent_bias(rows: pd.DataFrame) -> Iterator[str]:
    """A sentence for each way in which the model is wrong, and one for where it is not."""
    biased = rows[silently_biased(rows)]
    for _, some in biased.groupby(_MISMATCH, sort=False):
        first = some.iloc[0]
        kin = rows[(rows[_MISMATCH] == first[_MISMATCH]).all(axis=1)]
        cause = [f"the truth of {first['truth_file']}"] if first["truth_file"] else []
        if first["defect"]:
            cause.append(f"{first['defect']} {first['defect.fit']}")
        bias = some["mean"] - some["truth"]
        worst = some.assign(bias=bias).iloc[int(bias.abs().argmax())]
        ok = percent(worst["trials"] - worst["failed"] - worst["flagged"], worst["trials"])
        culprits = [
            f"{who}{marks(own, kin[kin['who'] == who])}"
            for who, own in some.groupby("who", sort=False)
        ]
        yield (
            f"Biased without noticing{', with ' * bool(cause)}{listed(cause)}: {listed(culprits)}. "
            f"At worst {show(worst['parameter'])} is off by {significant(worst['bias'], 2)} with a "
            f"spread of {significant(worst['std'], 2)}, and {ok}% of those trials are ok."
        )


def _unidentifiable(rows: pd.DataFrame) -> Iterator[str]:
    sentences = []
    for _, cell in rows[~rows["identifiable"] | (rows["confounded_with"] != "")].groupby("id"):
        told: set[str] = set()
        # A fitted defect's size goes first, since it is what a user asks about.
        for row in cell.sort_values("is_size", ascending=False, kind="stable").to_dict("records"):
            name, others = show(row["parameter"]), row["confounded_with"].split(", ")
            if name not in told and row["confounded_with"]:
                told.update(others)
                fields = "the fields " * all(re.fullmatch(r"w\d+", other) for other in others)
                sentences.append(
                    f"{name} cannot be told from {fields}{listed(others)}: the traces fix only "
                    "combinations of them."
                )
        if alone := [show(name) for name in cell[cell["confounded_with"] == ""]["parameter"]]:
            sentences.append(f"No sampling of this experiment can fix {listed(alone)}.")
    yield from dict.fromkeys(sentences)
