"""One stored cell: its description, and its trials beside their truths and bounds."""

import json
import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from hamid_jax.errors import InputError
from hamid_jax.study.choice import is_number
from hamid_jax.study.columns import (
    FAR_DEVIATIONS,
    LOST_LIMITS,
    MISSED_CHI2,
    NOISELESS_PRECISION,
)
from hamid_jax.study.right import Right
from hamid_jax.study.settings import group_option
from hamid_jax.study.store import Store, StoredCell

Description = dict[str, Any]

# What a `cell.json` leaves out where it does not apply, and one of format 1 always does.
_ABSENT = {
    "version": 1,
    "ensemble": 0.0,
    "truth_file": "",
    "defect": "",
    "defect.size": None,
    "defect.fit": None,
    "centred": False,
    "truth_document": None,
    "candidates": 0,
    "task": None,
    "from_prior": False,
    "plan": "",
    "plan_key": "",
    "policy": "",
    "loop": "",
    "shots": None,
    "budget": None,
}
_DETAILS = ("trial", "status", "seconds", "compile_seconds", "spent")


def described_cells(store: Store) -> list[tuple[Description, StoredCell]]:
    """Each cell with the content of its `cell.json`, in the same shape whatever its format."""
    cells = []
    for stored in store.cells():
        if (description := stored.read("cell")) is None:
            raise InputError(
                f"{stored.folder}/cell.json is damaged; run its sweep again to mend it"
            )
        if "noise_options" not in description:
            description["noise_options"] = _options_in_label(description["noise"])
        cells.append((_ABSENT | description, stored))
    if not cells:
        raise InputError(
            f"{store.folder} holds no cell; run `hamid sweep out={store.folder}` first"
        )
    return cells


def _options_in_label(label: str) -> dict[str, float]:
    """Format 1 has only a label such as `readout(scale=0.9)`, which leaves defaults out."""
    options = {}
    with suppress(InputError):  # a user's own noise has no config here
        options = group_option("noise", label.partition("(")[0])
    for key, text in re.findall(r"(\w+)=([^,)]+)", label):
        with suppress(ValueError):
            options[key] = float(text)
    return {key: float(value) for key, value in options.items() if is_number(value)}


@dataclass(frozen=True)
class Outcomes:
    """Arrays are (trials, parameters) unless they say otherwise, with NaN for what is missing."""

    names: list[str]
    estimates: np.ndarray
    stderr: np.ndarray
    truths: np.ndarray  # in an ensemble each trial's own, as are the bounds
    bounds: np.ndarray
    ok: np.ndarray  # (trials,), whether the status is `ok`
    excess_chi2: np.ndarray  # (trials,)
    identifiable: np.ndarray  # (parameters,)
    own: np.ndarray  # (parameters,), false for a fitted defect's size
    noiseless: bool
    statuses: dict[str, int]  # other than `ok`
    pooled: int
    origins: set[tuple[str, str]]  # such as ("jax", "0.10") and ("device", "1 × cpu")
    # Of a task's instances: (trials,) each, with the CPU time of the estimator and of compiling it.
    details: dict[str, np.ndarray] = field(default_factory=dict)
    candidates: int = 0  # the last so many parameters, whose estimate is 0 unless they were found
    is_loop: bool = False  # then `details` has what each trial spent

    @cached_property
    def found(self) -> np.ndarray:
        """(trials, candidates)."""
        return np.nan_to_num(self.estimates[:, len(self.names) - self.candidates :]) != 0

    @cached_property
    def errors(self) -> np.ndarray:
        return self.estimates - self.truths

    def counts(self, right: Right | None = None) -> dict[str, float]:
        """How many trials went each way; NaN where the stored trials cannot tell."""
        failed = np.isnan(self.estimates).all(axis=1)
        distance = np.abs(self.errors)
        if self.noiseless:
            distance[distance <= NOISELESS_PRECISION * np.abs(self.truths).max(initial=0)] = 0
        right = right or Right.of(None)
        allowed = right.allowed(self.names, self.truths)
        judged = self.own & self.identifiable & ~np.isnan(allowed).any(axis=0)
        judged |= np.isin(self.names, list(right.tolerances)) & ~np.isnan(allowed).any(axis=0)
        close = (distance <= allowed)[:, judged].all(axis=1)
        outlying = (distance > FAR_DEVIATIONS * self.bounds).any(axis=1)
        overconfident = (distance > FAR_DEVIATIONS * self.stderr).any(axis=1)

        is_lost = distance > np.fmin(FAR_DEVIATIONS * self.stderr, LOST_LIMITS * self.bounds)
        is_term = self.truths[:, len(self.names) - self.candidates :] != 0

        def count(trials: np.ndarray, known: Any) -> float:
            return int(trials.sum()) if known else np.nan

        return {
            "trials": len(failed),
            "failed": int(failed.sum()),
            "flagged": int((~self.ok & ~failed).sum()),
            "outliers": count(outlying, (self.bounds > 0).any()),
            "missed": count(self.excess_chi2 > MISSED_CHI2, not np.isnan(self.excess_chi2).all()),
            "wrong_ok": count(self.ok & overconfident, not np.isnan(self.stderr).all()),
            "lost": count(failed | (is_lost & (self.bounds > 0)).any(axis=1), self.is_loop),
            "right": count(close, len(failed) and judged.any()),
            "missed_terms": count((is_term & ~self.found).any(axis=1), self.candidates),
            "false_terms": count((self.found & ~is_term).any(axis=1), self.candidates),
        }


def read_outcomes(cell: Description, stored: StoredCell) -> Outcomes:
    names, facts = cell["parameters"], stored.read("facts") or {}
    chunks, origins = _each_trial_once(stored)
    count = sum(map(len, chunks))

    def column(name: str, absent: Any = np.nan) -> np.ndarray:
        """A column that only some chunks have would describe only some trials, so it is absent."""
        if chunks and all(name in chunk.column_names for chunk in chunks):
            return np.concatenate([chunk[name].to_numpy() for chunk in chunks])
        return np.full(count, absent)

    def table(kind: str, absent: Any = np.nan) -> np.ndarray:
        fixed = np.broadcast_to(np.array(absent, float), (count, len(names)))
        if not any(f"{kind}.{name}" in chunks[0].column_names for name in names if chunks):
            return fixed
        return np.column_stack([column(f"{kind}.{n}", fixed[0, k]) for k, n in enumerate(names)])

    status = column("status", "")
    estimates, bounds = table("estimate"), table("crb", facts.get("crb", np.nan))
    tally = Counter(status[status != "ok"])
    fitted_size = cell["defect"].partition("(")[0] if cell["defect.fit"] else None
    return Outcomes(
        names=names,
        estimates=np.where(np.isfinite(estimates), estimates, np.nan),
        stderr=table("stderr"),
        truths=table("truth", cell["truth"]),
        bounds=np.where(np.isfinite(bounds), bounds, np.nan),
        ok=status == "ok",
        excess_chi2=column("excess_chi2"),
        identifiable=np.array([name not in facts.get("unidentifiable", ()) for name in names]),
        own=np.array([name != fitted_size for name in names]),
        noiseless=not (cell["sigma"] or cell["shots"] or cell["budget"]),
        statuses=dict(sorted(tally.items())),
        pooled=int(column("pooled", False).sum()),
        origins=origins,
        details={name: column(name) for name in _DETAILS} | {"fault": column("fault", "")},
        is_loop=bool(cell["policy"]),
        candidates=cell["candidates"],
    )


def _each_trial_once(stored: StoredCell) -> tuple[list[pa.Table], set[tuple[str, str]]]:
    """Processes with different chunk sizes may have stored a trial twice."""
    chunks, reached = [], 0
    origins: set[tuple[str, str]] = set()
    for chunk in stored.chunks():
        first = chunk["trial"][0].as_py()
        if first + len(chunk) > reached:
            chunks.append(chunk.slice(max(reached - first, 0)))
            reached = first + len(chunk)
        origin = json.loads(chunk.schema.metadata[b"hamid"])
        origins.update((origin["versions"] | {"device": origin["device"]}).items())
    return chunks, origins
