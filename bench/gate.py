"""Fail on a regression against bench/baseline.json, by signals that survive a noisy machine."""

import contextlib
import json
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

import hamid_jax
from bench import peers, residency
from bench.timing import timed
from bench.workload import chain, open_pair
from hamid_jax.estimators.ml import MaximumLikelihood
from hamid_jax.fit.paper.polynomial import Paper
from hamid_jax.solve.pool import Pool
from hamid_jax.study.settings import PUBLISHED_SIGMAS

BASELINE = Path(__file__).with_name("baseline.json")
BASELINE_RUN = Path(__file__).with_name("baseline-run")

# Every signal is a cost. It may reach factor × baseline + allowance.
MARGINS = {
    "kernels": (1, 1),  # a rare second pass may come or go with the processor's rounding
    "further_kernels": (1, 0),
    "rows": (1.25, 0),
    "pooled": (1, 0.002),
    "error": (1.05, 0),
    "time": (2.5, 0),
    "calls": (1.25, 0),
    "passes": (1.25, 0),
    "most_passes": (1, 0),
    "device_kernels": (1.25, 0),
    "megabytes": (1.25, 0),
}
# name: estimator, workload, noise levels, trials at each
CASES = {
    "paper": (Paper, lambda: chain(3), PUBLISHED_SIGMAS, 256),
    "ml": (MaximumLikelihood, lambda: chain(3), PUBLISHED_SIGMAS, 256),
    "open": (MaximumLikelihood, open_pair, (0.02,), 128),
}
# A disordered ensemble and a defect that is fitted, which `hamid compare` holds to BASELINE_RUN.
REALISTIC = [
    {"n": 8, "ensemble": 0.1, "model": {"name": "xx", "tolerance": 0.2}, "trials": 256},
    {"defect": {"name": "loss", "fit": True}, "trials": 256},
]


def regressions(signals: dict[str, float], baseline: dict[str, float]) -> list[str]:
    found = [f"{name} is on one side only" for name in sorted(signals.keys() ^ baseline.keys())]
    for name in sorted(signals.keys() & baseline.keys()):
        factor, allowance = MARGINS[name.split(".")[1]]
        if not signals[name] <= (limit := factor * baseline[name] + allowance):
            found.append(f"{name} is {signals[name]:.4g}, over its limit of {limit:.4g}")
    return found


def case_signals(name: str, pool: Pool) -> dict[str, float]:
    kind, workload, sigmas, trials = CASES[name]
    work, count = workload(), trials * len(sigmas)
    traces, estimate = [work.traces(s, trials) for s in sigmas], kind(work.problem(pool=pool))
    with residency.recording() as record:
        found = [estimate(batch) for batch in traces]
    kernels = {id(call.compiled) for call in record.calls}
    # That pass also solved start systems, whose rows depend on what the disk had cached.
    with residency.recording() as record:
        for batch in traces:
            estimate(batch)
    signals = {
        "kernels": len(kernels),
        "rows": record.row_counts()[1] / count,
        "error": np.mean([work.rms(e.values, s) for e, s in zip(found, sigmas, strict=True)]),
        "time.in_svds": timed(lambda: [*map(estimate, traces)], 3).cpu
        / count
        / peers.svd_seconds(),
    }
    if kind is Paper:
        signals["pooled"] = np.mean([each.pooled for each in found])
    if name != "open":
        other = chain(3, len(work.times), 0.07)
        elsewhere = other.traces(sigmas[0] / 2, trials // 3)
        with residency.recording() as record:
            kind(other.problem(pool=pool))(elsewhere)
        signals["further_kernels"] = len({id(call.compiled) for call in record.calls} - kernels)
    return {f"{name}.{key}": float(value) for key, value in signals.items()}


def measure() -> dict[str, float]:
    signals = {}
    for name in residency.JOBS:
        record = residency.record_of(name)
        counts = residency.host_counts(record)
        counts["device_kernels"] = residency.device_kernels(record).total()
        signals |= {f"{name}.{key}": counts[key] for key in counts if key in MARGINS}
    with Pool(1) as pool:
        for name in CASES:
            signals |= case_signals(name, pool)
    return signals


def statistical_regressions(update: bool) -> list[str]:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        out = "run"  # relative, since the stored config holds it
        for keys in REALISTIC:
            hamid_jax.sweep(out, estimator="ml", sigma=0.01, figures=False, **keys)
        if update:
            shutil.rmtree(BASELINE_RUN, ignore_errors=True)
            unwanted = shutil.ignore_patterns(".*", "summary.*", "report.html")
            shutil.copytree(out, BASELINE_RUN, ignore=unwanted)
        comparison = hamid_jax.compare(BASELINE_RUN, out)
    print(comparison)
    return ["the ensemble or the defect got worse"] * comparison.worse


def main(*flags: str) -> None:
    signals, update = measure(), flags == ("--update",)
    if update:
        rounded = {name: float(f"{value:.4g}") for name, value in signals.items()}
        BASELINE.write_text(json.dumps(rounded, indent=2) + "\n")
    baseline = json.loads(BASELINE.read_text())
    for name, value in signals.items():
        print(f"{name:32} {value:10.4g}   baseline {baseline.get(name, np.nan):.4g}")
    if found := regressions(signals, baseline) + statistical_regressions(update):
        sys.exit("\n".join([*found, "If this is intended, run `make bench-baseline`."]))
    print("No regression.")
