"""Statistics of stored trials."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from hamid_jax.errors import InputError
from hamid_jax.study.statistics import statistics
from hamid_jax.study.store import Store, StoredCell

_OUTLIER_BOUNDS = 6
_ORDER = ["model", "noise", "estimator", "options", "seed", "n", "dt", "samples", "sigma"]

COLUMNS = {
    "estimator": "the estimator's name",
    "n": "qubits",
    "dt": "sampling period",
    "samples": "samples a trace",
    "sigma": "noise level",
    "parameter": "the parameter's name",
    "truth": "its true value",
    "trials": "trials stored",
    "failed": "trials with no estimate",
    "flagged": "trials with a doubtful estimate",
    "mean": "mean of the estimates",
    "rel_error_pct": "(mean − truth) ÷ truth × 100; empty where the truth is 0",
    "std": "standard deviation of the estimates",
    "robust_std": "interquartile range ÷ 1.349",
    "crb": "Cramér–Rao bound on the standard deviation; empty where none holds",
    "rmse": "root mean square error",
    "coverage": "share of 95% intervals that hold the truth; empty without standard errors",
    "outliers": "trials with any parameter over 6 bounds from the truth; empty without a bound",
    "mean_se": "Monte Carlo standard error of `mean`",
    "rel_error_pct_se": "the same of `rel_error_pct`",
    "std_se": "the same of `std`",
    "robust_std_se": "the same of `robust_std`",
    "rmse_se": "the same of `rmse`",
    "coverage_se": "the same of `coverage`",
    "p09": "9th percentile of the estimates",
    "p25": "25th percentile",
    "median": "50th percentile",
    "p75": "75th percentile",
    "p91": "91st percentile",
    "pooled": "trials whose polynomial system went to the PHCpack pool",
    "statuses": "why trials were failed or flagged, such as `complex_root: 12; no_root: 1`",
    "nyquist_dt": "the longest sampling period that resolves the fastest line",
    "aliased": "whether `dt` is past it",
    "model": "the model's name, with its options",
    "noise": "the noise's name, with its options",
    "seed": "the seed",
    "options": "the estimator's options and the solver, where they are not the defaults",
    "requested": "trials asked for",
    "state": "`done`, `unfinished`, `unsupported` (the estimator cannot do it) or `error`",
    "reason": "why the state is `unsupported` or `error`",
    "cell": "the cell's folder in `cells/`",
}


@dataclass(frozen=True)
class ExampleTrace:
    """The first trial of a cell, beside the signal it was drawn from."""

    channels: tuple[str, ...]
    times: np.ndarray  # (samples,)
    clean: np.ndarray  # (samples, channels)
    noisy: np.ndarray  # (samples, channels)
    model: str
    n: int
    dt: float
    sigma: float


@dataclass(frozen=True)
class Summary:
    """All that a report shows."""

    table: pd.DataFrame  # COLUMNS, one row for each cell and parameter
    example: ExampleTrace | None
    provenance: dict[str, str]  # library versions and devices


def summarise(store: Store) -> Summary:
    """From the stored files alone, one cell in memory at a time."""
    cells = []
    for stored in store.cells():
        if (description := stored.read("cell")) is None:
            raise InputError(
                f"{stored.folder}/cell.json is damaged; run its sweep again to mend it"
            )
        cells.append((description, stored))
    if not cells:
        raise InputError(
            f"{store.folder} holds no cell; run `hamid sweep out={store.folder}` first"
        )
    cells.sort(key=lambda pair: [pair[0][column] for column in _ORDER])
    rows: list[dict[str, Any]] = []
    seen: dict[str, set[str]] = {}
    names: dict[str, list[str]] = {}
    for description, stored in cells:
        # Two versions of one model file are different models, and must not read as one.
        documents = names.setdefault(f"{description['model']}/{description['n']}", [])
        if (document := json.dumps(description["document"])) not in documents:
            documents.append(document)
        suffix = f" #{documents.index(document) + 1}" if documents.index(document) else ""
        rows += _rows(description | {"model": description["model"] + suffix}, stored, seen)
    provenance = {name: ", ".join(sorted(values)) for name, values in seen.items()}
    return Summary(pd.DataFrame(rows, columns=list(COLUMNS)), _example(cells), provenance)


def _rows(
    cell: dict[str, Any], stored: StoredCell, seen: dict[str, set[str]]
) -> list[dict[str, Any]]:
    names, truth = cell["parameters"], np.array(cell["truth"])
    facts, stop = stored.read("facts") or {}, stored.read("stop") or {}
    bound = np.array(facts.get("crb", [None] * len(names)), float)
    trials = _trials(stored, seen)
    count = len(trials) if trials is not None else 0
    values, stderr = (
        np.column_stack([trials[f"{kind}.{name}"].to_numpy() for name in names])
        if trials is not None
        else np.empty((0, len(names)))
        for kind in ("estimate", "stderr")
    )
    has = np.isfinite(values).all(axis=1)
    tally = [] if trials is None else trials["status"].value_counts().to_pylist()
    reasons = dict(sorted((t["values"], t["counts"]) for t in tally if t["values"] != "ok"))
    far = np.abs(values[has] - truth) > _OUTLIER_BOUNDS * bound
    limit, done = facts.get("nyquist_dt") or np.nan, count >= stored.requested
    shared = {
        **{column: cell[column] for column in _ORDER},
        "trials": count,
        "failed": int((~has).sum()),
        "flagged": sum(reasons.values()) - int((~has).sum()),
        "outliers": far.any(axis=1).sum() if count and (bound > 0).any() else np.nan,
        "pooled": 0 if trials is None else int(trials["pooled"].to_numpy().sum()),
        "statuses": "; ".join(f"{reason}: {times}" for reason, times in reasons.items()),
        "nyquist_dt": limit,
        "aliased": bool(cell["dt"] >= limit),
        "requested": stored.requested,
        "state": "done" if done else stop.get("state", "unfinished"),
        "reason": "" if done else stop.get("reason", ""),
        "cell": stored.folder.name,
    }
    return [
        shared
        | {"parameter": name, "truth": truth[k], "crb": bound[k]}
        | statistics(values[has, k], stderr[has, k], truth[k])
        for k, name in enumerate(names)
    ]


def _trials(stored: StoredCell, seen: dict[str, set[str]]) -> pa.Table | None:
    """Each trial once, though processes with different chunk sizes may have stored it twice."""
    parts, reached = [], 0
    for chunk in stored.chunks():
        first = chunk["trial"][0].as_py()
        parts.append(chunk.slice(min(max(reached - first, 0), len(chunk))))
        reached = max(reached, first + len(chunk))
        origin = json.loads(chunk.schema.metadata[b"hamid"])
        for name, value in (origin["versions"] | {"device": origin["device"]}).items():
            seen.setdefault(name, set()).add(value)
    return pa.concat_tables(parts) if parts else None


def _example(cells: list[tuple[dict[str, Any], StoredCell]]) -> ExampleTrace | None:
    """Of the cell closest to the published one."""

    def distance(pair: tuple[dict[str, Any], StoredCell]) -> tuple[float, ...]:
        return abs(pair[0]["n"] - 3), abs(pair[0]["dt"] - 0.0598), abs(pair[0]["sigma"] - 0.1)

    for cell, stored in sorted(cells, key=distance):
        if facts := stored.read("facts"):
            clean, noisy = np.array(facts["clean"]), np.array(facts["noisy"])
            times = cell["dt"] * np.arange(len(clean))
            labels = (cell[key] for key in ("model", "n", "dt", "sigma"))
            return ExampleTrace(tuple(facts["channels"]), times, clean, noisy, *labels)
    return None
