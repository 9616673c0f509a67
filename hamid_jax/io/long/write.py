"""Simulated means or counts as the columns of a long table."""

import numpy as np

from hamid_jax.errors import InputError
from hamid_jax.io.record import Trace
from hamid_jax.model.bases import Counts
from hamid_jax.model.model import Model

Columns = dict[str, np.ndarray]


def means_table(model: Model, trace: Trace, sigma: float, shots: float | None) -> Columns:
    entries = model.document["experiments"]
    for name, operator in ((n, o) for entry in entries for n, o in entry["measure"].items()):
        if list(operator.values()) != ["1"]:
            raise InputError(
                f"a long table's observable is one product such as X1, and {name!r} has "
                "coefficients; describe the detector with `readout`, or write a column "
                "for each channel"
            )
    experiment = np.array([k for k, entry in enumerate(entries) for _ in entry["measure"]])
    products = np.array([min(o) for entry in entries for o in entry["measure"].values()], object)
    channel, sample = np.divmod(np.arange(trace.values.size), len(trace.times))
    own: Columns = {
        "observable": products[channel],
        "t": trace.times[sample],
        "value": trace.values.T.ravel(),
    }
    if shots or sigma:
        own["shots" if shots else "error"] = np.full(len(sample), int(shots) if shots else sigma)
    return _table(model, trace, experiment[channel], sample, own)


def counts_table(model: Model, trace: Trace, counts: Counts) -> Columns:
    bases = [np.array(each.bases, object) for each in model.experiments]
    firsts = np.cumsum([0, *map(len, bases)])
    digits = np.ascontiguousarray(counts.outcomes + np.uint8(ord("0"))).view(f"S{model.qubits}")
    own = {
        "basis": np.concatenate(bases)[firsts[counts.experiment] + counts.basis],
        "t": trace.times[counts.sample],
        "outcome": digits[:, 0].astype(str).astype(object),
        "count": counts.count,
    }
    return _table(model, trace, counts.experiment, counts.sample, own)


def _table(
    model: Model, trace: Trace, experiment: np.ndarray, sample: np.ndarray, own: Columns
) -> Columns:
    """With the states in front, and the settings behind."""
    if any(len(each.mixture) > 1 for each in model.experiments):
        raise InputError("a long table's state is a product; write `mixed` or `preparation_error`")
    kinds: dict[str, str] = {}
    for each in model.experiments:
        kind = repr((each.delay, each.preparation_error, each.sequence))
        if kinds.setdefault(repr(each.mixture[0][1]), kind) != kind:
            raise InputError(
                "a long table tells experiments apart by their states and settings alone; give "
                "those of one state the same sequence and delay, in which a setting may stand"
            )
    states = np.array([" ".join(each.mixture[0][1]) for each in model.experiments], object)
    table = {"state": states[experiment], **own}
    for name in model.settings:
        if name in table:
            raise InputError(f"a long table has its own column {name!r}; rename that setting")
        fixed = np.array([each.settings.get(name, np.nan) for each in model.experiments])[
            experiment
        ]
        table[name] = np.where(
            np.isnan(fixed), trace.settings.get(name, trace.times)[sample], fixed
        )
    return table
