"""Statistics of stored trials."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from hamid_jax.model.labels import label_of, time_label
from hamid_jax.study.columns import COLUMNS, INDEPENDENT_PARITIES, USUAL_PRECISION, noise_columns
from hamid_jax.study.outcomes import Description, Outcomes, described_cells, read_outcomes
from hamid_jax.study.right import Right
from hamid_jax.study.statistics import statistics
from hamid_jax.study.store import Store, StoredCell

_NAMED_BY_CONTENT = (("model", "document"), ("truth_file", "truth_document"), ("plan", "plan_key"))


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
    settings: dict[str, float] = field(default_factory=dict)  # the first of those that are scanned
    time_label: str = "time"


@dataclass(frozen=True)
class Summary:
    """All that a report shows."""

    table: pd.DataFrame  # COLUMNS and the noises' options, one row for each cell and parameter
    example: ExampleTrace | None
    provenance: dict[str, str]  # library versions and devices
    outcomes: Callable[[str], Outcomes] | None = None  # reads the trials of a `cell` of the table


def summarise(store: Store, right: Any = None) -> Summary:
    """From the stored files alone, one cell in memory at a time. A criterion `right` replaces the
    one that the sweep was given."""
    cells = sorted(described_cells(store), key=lambda pair: _place(pair[0]))
    _number_namesakes([description for description, _ in cells])
    if right is not None:
        Right.of(right).check(list({n: 0 for cell, _ in cells for n in cell["parameters"]}))
    rows: list[dict[str, Any]] = []
    origins: set[tuple[str, str]] = set()
    for description, stored in cells:
        outcomes = read_outcomes(description, stored)
        criterion = Right.of(stored.read("right") if right is None else right)
        rows += _rows(description, stored, outcomes, criterion)
        origins |= outcomes.origins
    provenance = {
        name: ", ".join(sorted(value for other, value in origins if other == name))
        for name, _ in sorted(origins)
    }
    columns = [*COLUMNS, *noise_columns(column for row in rows for column in row)]
    by_key = {stored.folder.name: (description, stored) for description, stored in cells}
    return Summary(
        pd.DataFrame(rows, columns=columns),
        _example(cells),
        provenance,
        lambda key: read_outcomes(*by_key[key]),
    )


def _place(cell: Description) -> tuple[Any, ...]:
    """Where a cell comes in the table: by what was chosen, then along the axes."""
    return (
        *(cell[key] for key in ("model", "truth_file", "defect")),
        bool(cell["defect.fit"]),
        cell["noise"].partition("(")[0],
        *(str(cell[key]) for key in ("estimator", "version", "options")),
        *(cell[key] for key in ("plan", "loop", "policy", "seed", "from_prior", "ensemble", "n")),
        *(cell[key] or 0 for key in ("dt", "samples", "shots", "budget")),
        sorted(cell["noise_options"].items()),
        cell["noise"],
        cell["defect.size"] or 0,
        cell["sigma"],
    )


def _number_namesakes(cells: list[Description]) -> None:
    """Two versions of one model file are different models, and must not read as one."""
    for label, content in _NAMED_BY_CONTENT:
        versions: dict[str, list[str]] = {}
        for cell in cells:
            changes = [cell[key] for key in ("defect", "defect.size", "defect.fit", "from_prior")]
            changes.append(label != "plan" and cell["plan"])  # which may bring the experiments
            known = versions.setdefault(json.dumps([cell[label], cell["n"], changes]), [])
            if (document := json.dumps(cell[content])) not in known:
                known.append(document)
            if cell[label] and (place := known.index(document)):
                cell[label] += f" #{place + 1}"


def _rows(
    cell: Description, stored: StoredCell, outcomes: Outcomes, right: Right
) -> list[dict[str, Any]]:
    facts, stop = stored.read("facts") or {}, stored.read("stop") or {}
    counts = outcomes.counts(right)
    limit, done = facts.get("nyquist_dt") or np.nan, counts["trials"] >= stored.requested
    shared = {
        **{key: np.nan if cell[key] is None else cell[key] for key in cell.keys() & COLUMNS},
        **{f"noise.{key}": value for key, value in cell["noise_options"].items()},
        **counts,
        "right_if": str(right),
        "pooled": outcomes.pooled,
        "statuses": "; ".join(f"{status}: {times}" for status, times in outcomes.statuses.items()),
        "nyquist_dt": limit,
        "aliased": bool(cell["dt"] and cell["dt"] >= limit),
        "shots": cell["shots"] or facts.get("shots", np.nan),
        "spent": np.mean(outcomes.details["spent"])
        if outcomes.is_loop and counts["trials"]
        else np.nan,
        "seconds": np.mean(outcomes.details["seconds"]) if counts["trials"] else np.nan,
        "requested": stored.requested,
        "state": "done" if done else stop.get("state", "unfinished"),
        "reason": _remark(facts) if done else stop.get("reason", ""),
        "cell": stored.folder.name,
    }
    bounds = np.array(facts.get("crb", [None] * len(outcomes.names)), float)
    usual = dict(zip(outcomes.names, USUAL_PRECISION * np.abs(cell["truth"]), strict=True))
    rows, precision = [], stored.read("precision") or usual
    for k, name in enumerate(outcomes.names):
        group = next((names for names in facts.get("confounded", ()) if name in names), ())
        label = label_of(cell["document"], name)
        own = {
            "parameter": name,
            "label": "" if label.text == name else label.text,
            "unit": label.unit,
            "truth": cell["truth"][k],
            "crb": _median_bound(outcomes.bounds[:, k])
            if cell["ensemble"] or cell["from_prior"] or cell["task"] or cell["policy"]
            else bounds[k],
            "precision": precision.get(name, np.nan) or np.nan,
            "identifiable": bool(outcomes.identifiable[k]),
            "confounded_with": ", ".join(other for other in group if other != name),
        }
        if (from_end := k - len(outcomes.names)) >= -outcomes.candidates and counts["trials"]:
            own["found"] = outcomes.found[:, from_end].mean()
        rows.append(shared | own | _statistics(outcomes, k, cell["truth"][k]))
    return rows


def _remark(facts: dict[str, Any]) -> str:
    return INDEPENDENT_PARITIES if facts.get("independent_parities") else ""


def _median_bound(bounds: np.ndarray) -> float:
    """A few trials with a line under the noise would rule a mean. No bound counts as infinite."""
    median = np.median(np.nan_to_num(bounds, nan=np.inf)) if len(bounds) else np.inf
    return float(median) if np.isfinite(median) else np.nan


def _statistics(outcomes: Outcomes, k: int, value: float) -> dict[str, float]:
    """Of parameter `k`. Each estimate is moved to `value` with its truth, so it keeps its error."""
    has = ~np.isnan(outcomes.estimates[:, k])
    moved = outcomes.estimates[has, k] + (value - outcomes.truths[has, k])
    found = statistics(moved, outcomes.stderr[has, k], value)
    bounded = has & (outcomes.bounds[:, k] > 0)
    if bounded.any():
        ratios = outcomes.errors[bounded, k] / outcomes.bounds[bounded, k]
        found["rmse_over_crb"] = np.sqrt(np.mean(ratios**2))
    return found


def _example(cells: list[tuple[Description, StoredCell]]) -> ExampleTrace | None:
    """Of the cell closest to the published one."""

    def distance(pair: tuple[Description, StoredCell]) -> tuple[float, ...]:
        return abs(pair[0]["n"] - 3), abs(pair[0]["dt"] - 0.0598), abs(pair[0]["sigma"] - 0.1)

    for cell, stored in sorted((pair for pair in cells if pair[0]["dt"]), key=distance):
        if "clean" in (facts := stored.read("facts") or {}):
            clean, noisy = np.array(facts["clean"]), np.array(facts["noisy"])
            times = cell["dt"] * np.arange(len(clean))
            model = cell["truth_file"] or cell["model"]
            if cell["defect"]:
                model += f" with {cell['defect']} {cell['defect.size']:g}"
            labels = (model, cell["n"], cell["dt"], cell["sigma"], facts.get("settings", {}))
            return ExampleTrace(
                tuple(facts["channels"]),
                times,
                clean,
                noisy,
                *labels,
                str(time_label(cell["document"])),
            )
    return None
