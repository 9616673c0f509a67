"""Run folders whose trials are drawn from a known distribution, in place of being computed."""

from pathlib import Path
from unittest import mock

import numpy as np
import pyarrow as pa

import hamid_jax
from hamid_jax.study.store import Store

ORIGIN = {"versions": {"numpy": np.__version__}, "device": "none"}


def invent(out, change=None, facts=None, figures=False, **keys):
    """Sweep with errors that are normal and at a bound of σ, until `change(cell, trials)` acts.

    `trials` maps each kind of column to an array that `change` may alter or delete, and
    `facts(cell)` adds to facts.json.
    """

    def run(settings, cells):
        for cell in cells:
            store_trials(settings, cell, change, facts)

    keys = {"estimator": "ml", "sigma": 0.01, "trials": 200} | keys
    with mock.patch("hamid_jax.study.runner.run", run):
        return hamid_jax.sweep(out, figures=figures, **keys)


def store_trials(settings, cell, change=None, facts=None):
    stored = Store.open(Path(settings.out)).cell(cell.key)
    indices = stored.missing(0, settings.trials)
    names, values = list(cell.scenario.truth), np.array(list(cell.scenario.truth.values()))
    known = {"crb": [cell.sigma] * len(names), "nyquist_dt": 0.36, "channels": ["sx"]}
    known |= {"clean": [[0.0], [1.0]], "noisy": [[0.1], [0.9]]}
    stored.write("facts", known | (facts(cell) if facts else {}))
    if not len(indices):
        return
    random, shape = np.random.default_rng([cell.stream, indices[0]]), (len(indices), len(names))
    drawn = np.isin(names, cell.drawn)
    truth = values * (1 + cell.ensemble * drawn * random.uniform(-1, 1, shape))
    trials = {
        "status": np.full(len(indices), "ok", object),
        "pooled": np.zeros(len(indices), bool),
        "excess_chi2": -random.chisquare(len(names), len(indices)),
        "error": cell.sigma * random.normal(size=shape),
        "stderr": np.full(shape, cell.sigma),
    }
    if cell.ensemble:
        trials |= {"truth": truth, "crb": np.full(shape, cell.sigma)}
    if change:
        change(cell, trials)
    trials["estimate"] = truth + trials.pop("error")
    columns = {"trial": indices}
    for kind, array in trials.items():
        if array.ndim == 1:
            columns[kind] = array
        else:
            columns |= {f"{kind}.{name}": array[:, k] for k, name in enumerate(names)}
    stored.save(pa.table(columns), ORIGIN)
