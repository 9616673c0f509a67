"""Measure the package beside its peers; write results/bench.json and the tables in the docs."""

import json
import platform
import re
import tempfile
from collections import Counter
from functools import partial
from importlib.metadata import version
from pathlib import Path

import jax
import numpy as np

import hamid_jax
from bench import peers
from bench.timing import sweep_process, timed
from bench.workload import DT, chain
from hamid_jax.device.placement import devices, on_device
from hamid_jax.estimate.ml import MaximumLikelihood
from hamid_jax.estimate.polynomial import Paper
from hamid_jax.estimate.spectral import Spectral
from hamid_jax.machine import usable_cores
from hamid_jax.solve.phc_process import find_phcpack
from hamid_jax.solve.pool import Pool
from hamid_jax.solve.roots import RootFinder
from hamid_jax.study.settings import PUBLISHED_SIGMAS

ROOT = Path(__file__).resolve().parents[1]
TRIALS = 4000
STUDY = TRIALS * len(PUBLISHED_SIGMAS)
MS = "CPU ms a trial"


def baseline(pool: Pool) -> float:
    """CPU seconds a trace for python-control's ERA and one black-box solve."""
    equations = Paper(chain(3).problem()).equations
    system = equations.every.select(equations.chosen)
    traces = np.concatenate([chain(3).traces(sigma, 5) for sigma in PUBLISHED_SIGMAS])

    def solve(batch: np.ndarray) -> list[np.ndarray]:
        targets = np.array([peers.control_coefficients(y, 6, DT) for y in batch])
        return pool.black_box(system, targets[:, equations.chosen])

    solve(traces[:1])
    return timed(lambda: solve(traces)).cpu / len(traces)


def study(cache: str) -> list[dict]:
    with Pool(1) as pool:
        slow = baseline(pool) * STUDY

    def in_process() -> None:
        with tempfile.TemporaryDirectory() as out:
            hamid_jax.sweep(out, estimator="paper", figures=False)

    costs = {
        "whole process, empty caches": sweep_process(cache, "estimator=paper"),
        "whole process, later runs": sweep_process(cache, "estimator=paper"),
        "steady state, store and tables included": timed(in_process, 3),
    }
    rows = [{"Route": "baseline, scaled from 30 traces", "CPU s": slow, "× baseline": 1}]
    return rows + [
        {"Route": name, "CPU s": cost.cpu, "× baseline": slow / cost.cpu, "Wall s": cost.wall}
        for name, cost in costs.items()
    ]


def stages(_cache: str) -> list[dict]:
    work, count = chain(3), 1024
    paper, traces = Paper(work.problem()), work.traces(0.1, count)
    dense = Paper(work.problem(), svd="dense")
    reference = dense.measure(traces[:64])[0]
    rows = []

    def row(name, function, trials=count, coefficients=None):
        first, cost = timed(function), timed(function, 3)
        rows.append({"Stage": name, MS: 1e3 * cost.cpu / trials})
        rows[-1]["Compilation, CPU s"] = max(first.cpu - cost.cpu, 0) if trials == count else None
        if coefficients is not None:
            error = np.abs(coefficients - reference) / np.abs(reference).max(axis=1)[:, None]
            rows[-1]["Coefficients against dense SVD"] = error.max()
        return cost.result

    mine = paper.measure(traces)[0][:64]
    jax.clear_caches()
    row("noise", lambda: work.traces(0.1, count))
    realized = row("ERA", lambda: paper.era.realize(traces), count, mine)
    row("poles and residues", lambda: paper.era.modes(realized, DT))
    row("the whole `paper` estimator", lambda: paper(traces))
    row(
        "ERA by python-control",
        lambda: [peers.control_era(y, 6) for y in traces[:64]],
        64,
        np.array([peers.control_coefficients(y, 6, DT) for y in traces[:64]]),
    )
    row("`vmap(svd)` alone", lambda: jax.block_until_ready(peers.plain_svd(traces[:64])), 64)
    control = rows[-2][MS]
    for k in (1, -2, -1):
        rows[k]["× python-control"] = control / rows[k][MS]
    return rows


def solvers(_cache: str) -> list[dict]:
    paper = Paper(chain(3).problem())
    measured, frequency, _ = paper.measure(chain(3).traces(0.1, 1024))
    every, _, unit = paper.dimensionless(np.median(frequency), 1.0)
    system = every.select(paper.equations.chosen)
    targets = (measured / unit)[:, paper.equations.chosen]
    with Pool(1) as one, Pool(2) as two:
        routes = {
            "PHCpack's black box": (partial(one.black_box, system), 8),
            "pool, 1 worker": (RootFinder(system, one, pool_only=True).solve, 512),
            "pool, 2 workers": (RootFinder(system, two, pool_only=True).solve, 512),
            "JAX tracker": (RootFinder(system, None).solve, 1024),
        }
        # In turns, so that a slow spell of the machine falls on all.
        turns = [
            {k: timed(partial(f, targets[:n])) for k, (f, n) in routes.items()} for _ in range(4)
        ]
    rows = []
    for name, (_, count) in routes.items():
        cpu, wall = np.min([turn[name][:2] for turn in turns], axis=0) * 1e3 / count
        rows.append({"Solver": name, "CPU ms a vector": cpu, "Wall ms": wall})
        rows[-1]["× black box, CPU"] = rows[0]["CPU ms a vector"] / cpu
    rows[2]["× 1 worker, wall"] = rows[1]["Wall ms"] / rows[2]["Wall ms"]
    return rows


def agreement(_cache: str) -> list[dict]:
    work, rows = chain(3), []
    with Pool(usable_cores()) as pool, on_device("auto", usable_cores()):
        fast = Paper(work.problem(pool=pool))
        slow = Paper(work.problem(pool=pool, pool_only=True), svd="dense")
        for sigma in PUBLISHED_SIGMAS:
            a, b = (estimate(work.traces(sigma, TRIALS)) for estimate in (fast, slow))
            gaps = np.abs(a.values - b.values).max(axis=1)
            apart = ~(gaps <= 1e-6) & ~(np.isnan(a.values) & np.isnan(b.values)).all(axis=1)
            why = Counter(
                f"{x} / {y}" for x, y in zip(a.status[apart], b.status[apart], strict=True)
            )
            rows.append(
                {
                    "σ": sigma,
                    "Trials over 1e-6 apart": int(apart.sum()),
                    "Largest gap": np.nanmax(gaps),
                    "Their statuses": "; ".join(f"{k}: {n}" for k, n in why.items()) or None,
                    "Sent to the pool": int(a.pooled.sum()),
                }
            )
    return rows


def trial_growth(cache: str) -> list[dict]:
    rows = []
    for trials in (TRIALS, 10 * TRIALS):
        cost = sweep_process(cache, "estimator=paper", f"trials={trials}")
        rows.append({"Trials at each σ": trials, "CPU s": cost.cpu, "Peak GB": cost.result / 1e9})
        rows[-1]["× the first"] = cost.cpu / rows[0]["CPU s"]
    return rows


def sample_growth(_cache: str) -> list[dict]:
    rows = []
    for samples, count in ((335, 1024), (3350, 256), (33500, 64)):
        work = chain(3, samples)
        realize = partial(Paper(work.problem()).era.realize, work.traces(0.1, count))
        rows.append({"Samples": samples, MS: 1e3 * timed(realize, 4).cpu / count})
        rows[-1]["× the first"] = rows[-1][MS] / rows[0][MS]
    return rows


def estimators(_cache: str) -> list[dict]:
    rows = []
    cases = [(3, PUBLISHED_SIGMAS, 1024), (8, [0.03], 256), (12, [0.005], 128)]
    for n, sigmas, count in [*cases, (20, [0.005], 128), (32, [0.001], 32)]:
        work = chain(n)
        routes = {"`paper`": Paper} if n == 3 else {}
        routes |= {"`spectral`": Spectral, "`ml`": MaximumLikelihood}
        built = {name: estimator(work.problem()) for name, estimator in routes.items()}

        def by_scipy(traces, work=work, spectral=built["`spectral`"]):
            pairs = zip(traces, spectral(traces).values, strict=True)
            return hamid_jax.Estimates(
                np.array([peers.scipy_fit(y, work.times, x) for y, x in pairs])
            )

        for name, estimate in (built | {"`spectral`, then SciPy": by_scipy}).items():
            some = min(count, 32) if estimate is by_scipy else count
            costs = [
                timed(partial(estimate, work.traces(s, some)), 3 - (some <= 32)) for s in sigmas
            ]
            errors = np.vstack(
                [work.errors(c.result.values, s) for c, s in zip(costs, sigmas, strict=True)]
            )
            rows.append(
                {
                    "n": n,
                    "σ": sigmas[0] if len(sigmas) == 1 else "all six",
                    "Estimator": name,
                    MS: 1e3 * np.mean([cost.cpu for cost in costs]) / some,
                    "Median error ÷ 0.6745 bounds": np.nanmedian(np.abs(errors)) / 0.6745,
                    "% within 6 bounds": 100 * (np.abs(errors) < 6).all(axis=1).mean(),
                }
            )
    return rows


def long_chain(_cache: str) -> list[dict]:
    with tempfile.TemporaryDirectory() as empty:
        cost = sweep_process(empty, "estimator=ml", "n=100", "sigma=0", "trials=1")
    work = chain(100)
    error = np.abs(MaximumLikelihood(work.problem())(work.clean[None]).values - work.truth).max()
    return [{"n": 100, "Wall s": cost.wall, "Peak GB": cost.result / 1e9, "Largest error": error}]


def machine(_cache: str) -> list[dict]:
    named = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return [
        {
            "Processor": named[1] if named else platform.machine(),
            "Cores": usable_cores(),
            "JAX's device": devices()[0].device_kind,
            "PHCpack": find_phcpack()[1],
            **{name: version(name) for name in ("jax", "scipy", "control")},
        }
    ]


SECTIONS = (
    machine,
    study,
    stages,
    solvers,
    agreement,
    trial_growth,
    sample_growth,
    estimators,
    long_chain,
)


def markdown(rows: list[dict]) -> str:
    def text(value: object) -> str:
        if isinstance(value, float):
            return f"{value:.0f}" if value >= 100 else f"{value:.3g}"
        return "" if value is None else str(value)

    columns = list(dict.fromkeys(key for row in rows for key in row))
    lines = [columns, ["---"] * len(columns), *([text(r.get(c)) for c in columns] for r in rows)]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def main(*chosen: str) -> None:
    """All sections, or the `chosen` ones."""
    record, page = ROOT / "results" / "bench.json", ROOT / "docs" / "benchmarks.md"
    results = json.loads(record.read_text()) if chosen and record.exists() else {}
    with tempfile.TemporaryDirectory() as cache, on_device("auto"):
        for section in SECTIONS:
            if (name := section.__name__) in chosen or not chosen:
                results[name] = section(cache)
                print(f"{name}\n{markdown(results[name])}", flush=True)
    record.write_text(json.dumps(results, indent=1, ensure_ascii=False) + "\n")
    page.write_text(
        re.sub(
            r"<!-- (\w+) -->\n(\n(\|.*\n)+)?",
            lambda found: f"<!-- {found[1]} -->\n\n{markdown(results[found[1]])}",
            page.read_text(),
        )
    )
