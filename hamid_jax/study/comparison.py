"""Comparing two run folders: which cells got significantly worse."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from hamid_jax.errors import InputError
from hamid_jax.study.columns import NOISELESS_PRECISION
from hamid_jax.study.outcomes import Description, described_cells, read_outcomes
from hamid_jax.study.significance import LEAST_ESTIMATES, Test, error_tests, share_test
from hamid_jax.study.store import Store, StoredCell

# The chance of any false alarm. Bonferroni's rule shares it among all the tests of a comparison.
FALSE_ALARMS = 0.005
_COUNTS = ("failed", "missed", "wrong_ok", "outliers", "lost")
_EXPERIMENT = (
    *("document", "truth_document", "defect", "defect.size", "defect.fit"),
    *(
        "ensemble",
        "noise",
        "dt",
        "samples",
        "sigma",
        "from_prior",
        "plan_key",
        "loop",
        "shots",
        "budget",
    ),
)
_MOST_SHOWN = 6  # of one cell's changes

Seeds = list[tuple[Description, StoredCell]]  # cells that differ in their seed alone
Estimator = tuple[str, str]  # its name and its options


@dataclass(frozen=True)
class Comparison:
    """`table` has one row a test: cell, measure, parameter, old, new, p_value and worse."""

    table: pd.DataFrame = field(repr=False)
    notes: tuple[str, ...]  # what could not be compared

    @property
    def worse(self) -> bool:
        return bool(self.table["worse"].any())

    def __str__(self) -> str:
        cells, worse = self.table["cell"].nunique(), self.table[self.table["worse"]]
        verdict = f"Worse in {worse['cell'].nunique()}" if self.worse else "No worse in any"
        lines = [
            f"{verdict} of {cells} matching cell{'s' * (cells > 1)} ({len(self.table)} tests, with "
            f"a {FALSE_ALARMS:.1%} chance of any false alarm)."
        ]
        for cell, tests in worse.groupby("cell", sort=False):
            changes = [_change(test) for test in tests.sort_values("p_value").to_dict("records")]
            more = [f"and {len(changes) - _MOST_SHOWN} more"] if len(changes) > _MOST_SHOWN else []
            lines += [f"{cell}:", *(f"  {text}" for text in changes[:_MOST_SHOWN] + more)]
        return "\n".join([*lines, *self.notes])


def _change(test: dict[Any, Any]) -> str:
    if test["measure"] == "stopped":
        return "it no longer runs; the new report says why"
    if test["parameter"]:
        change = f"of {test['parameter']}: {test['old']:.3g} → {test['new']:.3g}"
    else:
        change = f"trials: {test['old']:.2%} → {test['new']:.2%}"
    return f"{test['measure']} {change} (p = {test['p_value']:.1g})"


def compare_stores(old: Store, new: Store) -> Comparison:
    before, after = _grouped(old), _grouped(new)
    rows, compared, small = [], 0, 0
    for old_cells, new_cells in _matches(before, after):
        tests = _tests(_Pooled.of(old_cells), _Pooled.of(new_cells))
        label = _label(old_cells[0][0], new_cells[0][0])
        rows += [
            {"cell": label, "measure": measure, "parameter": parameter, **asdict(test)}
            for (measure, parameter), test in tests.items()
        ]
        compared += bool(tests)
        small += ("failed", "") in tests and not any(parameter for _, parameter in tests)
    if not rows:
        raise InputError(
            f"no cells match: {old.folder} and {new.folder} have none in common that holds trials; "
            "run both with the same model, noise, defect, ensemble, sigma, dt and samples, and "
            "with estimators of the same names or just one each"
        )
    table = pd.DataFrame(rows)
    notes = []
    for store, groups in ((old, before), (new, after)):
        if left := sum(map(len, groups.values())) - compared:
            notes.append(
                f"Not compared, for lack of a match or of trials: {left} in {store.folder}."
            )
    if small:
        notes.append(
            f"Too few estimates (under {LEAST_ESTIMATES}) to test spread and bias: {small}."
        )
    return Comparison(table.assign(worse=table["p_value"] < FALSE_ALARMS / len(rows)), tuple(notes))


def _grouped(store: Store) -> dict[Estimator, dict[str, Seeds]]:
    """By estimator and experiment. Of an estimator stored in several versions, the latest."""
    groups: dict[Estimator, dict[str, Seeds]] = defaultdict(lambda: defaultdict(list))
    for cell, stored in described_cells(store):
        experiment = json.dumps([cell[key] for key in _EXPERIMENT])
        groups[cell["policy"] or cell["estimator"], cell["options"]][experiment].append(
            (cell, stored)
        )
    for experiments in groups.values():
        for cells in experiments.values():
            latest = max((str(cell["version"]) for cell, _ in cells), key=lambda v: (len(v), v))
            cells[:] = [pair for pair in cells if str(pair[0]["version"]) == latest]
    return groups


def _matches(
    old: dict[Estimator, dict[str, Seeds]], new: dict[Estimator, dict[str, Seeds]]
) -> Iterator[tuple[Seeds, Seeds]]:
    """Estimators match by name and options, else by a name that each folder has once."""
    old_names, new_names = (Counter(name for name, _ in groups) for groups in (old, new))
    for before in sorted(old):
        for after in sorted(new):
            name = before[0]
            namesakes = name == after[0] and old_names[name] == new_names[name] == 1
            if before == after or namesakes or len(old) == len(new) == 1:
                shared = old[before].keys() & new[after].keys()
                for key in sorted(shared, key=lambda key: _label(*[old[before][key][0][0]] * 2)):
                    yield old[before][key], new[after][key]


def _label(old: Description, new: Description) -> str:
    """The cell, in the keys of the sweep."""
    names = (c["estimator"] + (f"({c['options']})" if c["options"] else "") for c in (old, new))
    words = [" → ".join(dict.fromkeys(names))]
    words += [f"{key}={new[key]}" for key in ("model", "n", "dt", "samples", "sigma", "noise")]
    optional = ("ensemble", "truth_file", "defect", "plan", "policy", "shots", "budget")
    words += [f"{key}={new[key]}" for key in optional if new[key]]
    if new["defect"]:
        words += [f"defect.size={new['defect.size']}", f"defect.fit={new['defect.fit']}".lower()]
    return " ".join(words)


@dataclass(frozen=True)
class _Pooled:
    """The trials of all the seeds of one cell."""

    errors: dict[str, np.ndarray]  # of each identifiable parameter
    counts: dict[str, float]
    stopped: bool  # by an error, or because the estimator cannot do the cell
    resolution: float

    @staticmethod
    def of(cells: Seeds) -> "_Pooled":
        seeds = [read_outcomes(*pair) for pair in cells]
        first, counts = seeds[0], [seed.counts() for seed in seeds]
        errors = np.concatenate([seed.errors for seed in seeds]).T
        return _Pooled(
            {
                name: column[~np.isnan(column)]
                for name, column, fixed in zip(first.names, errors, first.identifiable, strict=True)
                if fixed
            },
            {key: sum(c[key] for c in counts if c["trials"]) for key in counts[0]},
            any(stored.read("stop") for _, stored in cells),
            first.noiseless * NOISELESS_PRECISION * np.abs(cells[0][0]["truth"]).max(),
        )


def _tests(old: _Pooled, new: _Pooled) -> dict[tuple[str, str], Test]:
    """By measure and parameter."""
    tests = {}
    old_trials, new_trials = int(old.counts["trials"]), int(new.counts["trials"])
    if old_trials and new.stopped and not old.stopped:
        tests["stopped", ""] = Test(0, 1, p_value=0)
    if not (old_trials and new_trials):
        return tests
    for measure in _COUNTS:
        before, after = old.counts[measure], new.counts[measure]
        if not np.isnan(before + after):
            tests[measure, ""] = share_test(int(before), old_trials, int(after), new_trials)
    for name, errors in old.errors.items():
        if name in new.errors:
            found = error_tests(errors, new.errors[name], old.resolution)
            tests |= {(measure, name): test for measure, test in found.items()}
    return tests
