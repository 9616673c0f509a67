"""Measure the package beside its peers; write results/bench.json and the tables in the docs."""

import functools
import json
import platform
import re
import tempfile
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from pathlib import Path

import jax
import numpy as np

import hamid_jax
from bench import peers, residency
from bench.interacting import interacting, versus_dynamiqs
from bench.loops import loop_speed, policies
from bench.pulses import rydberg_programme, shaped_pulse
from bench.startup import startup
from bench.timing import command, sweep_process, timed
from bench.versus_lmfit import versus_lmfit
from bench.workload import DT, ROOT, Workload, chain, open_pair
from hamid_jax.device.batch import batches_of
from hamid_jax.device.placement import devices, on_device, to_host
from hamid_jax.device.rows import first_rows, place_rows
from hamid_jax.estimators.ml import MaximumLikelihood
from hamid_jax.fit.chains.spectral import Spectral
from hamid_jax.fit.estimator import DeviceEstimator
from hamid_jax.fit.paper.polynomial import Paper
from hamid_jax.machine import usable_cores
from hamid_jax.model.builtin import xx
from hamid_jax.model.defects.editing import with_jumps
from hamid_jax.solve.phc_process import find_phcpack
from hamid_jax.solve.pool import Pool
from hamid_jax.solve.roots import RootFinder
from hamid_jax.solve.system import Instance, System
from hamid_jax.study.settings import PUBLISHED_SIGMAS

TRIALS = 4000
STUDY = TRIALS * len(PUBLISHED_SIGMAS)
MS = "CPU ms a trial"
_TRACKED, _SOLVED = 120, 12  # traces on which the two baselines are timed
_FREQUENCY = 4.0  # the unit of the published chain's equations


@functools.cache
def _baseline_problem() -> tuple[System, Instance, Callable[[int], np.ndarray]]:
    """The equations, a solved instance near the data, and python-control's route to targets."""
    paper = Paper(chain(3).problem())
    every, _, unit = paper.dimensionless(_FREQUENCY, 1.0)
    chosen, system = paper.equations.chosen, every.select(paper.equations.chosen)
    traces = np.hstack([chain(3).traces(sigma, 20)[:, None] for sigma in PUBLISHED_SIGMAS])
    traces = traces.reshape(-1, *traces.shape[2:])

    def targets(count: int) -> np.ndarray:
        found = [peers.control_coefficients(y, 6, DT) / unit for y in traces[:count]]
        return np.array(found)[:, chosen]

    with Pool(1) as pool:
        return system, RootFinder.of(system, pool)._start_near(targets(_TRACKED)).instance, targets


def baseline(black_box: bool = False) -> float:
    """CPU seconds a trace for python-control's ERA, then PHCpack's tracker or its black box."""
    system, start, targets = _baseline_problem()
    with Pool(1) as pool:
        pool.roots(system, start, targets(1))  # starts the worker
        if black_box:
            return timed(lambda: pool.black_box(system, targets(_SOLVED))).cpu / _SOLVED
        return timed(lambda: pool.roots(system, start, targets(_TRACKED))).cpu / _TRACKED


def study(cache: str) -> list[dict]:
    def in_process() -> None:
        with tempfile.TemporaryDirectory() as out:
            hamid_jax.sweep(out, estimator="paper", figures=False, workers=1)

    def cold() -> float:
        with tempfile.TemporaryDirectory() as empty:
            return sweep_process(empty, "estimator=paper").cpu

    # In turns, so that a slow spell of the machine falls on both.
    tracking, first = np.median([(STUDY * baseline(), cold()) for _ in range(3)], axis=0)
    black_box = STUDY * baseline(black_box=True)
    sweep_process(cache, "estimator=paper", "trials=1024")  # fills the cache
    seconds = {
        f"python-control and PHCpack's black box, scaled from {_SOLVED} traces": black_box,
        f"python-control and PHCpack's tracker, scaled from {_TRACKED} traces": tracking,
        "whole process, empty caches": first,
        "whole process, later runs": sweep_process(cache, "estimator=paper").cpu,
        "steady state, store and tables included": timed(in_process, 2).cpu,
    }
    return [
        {"Route": name, "CPU s": cpu, "× tracker": tracking / cpu, "× black box": black_box / cpu}
        for name, cpu in seconds.items()
    ]


def on_device_cost(estimator: DeviceEstimator, traces: np.ndarray) -> tuple[float, float]:
    """CPU seconds a trial, for traces that are on the device already, and then an SVD's.

    They are timed in turns, so that a slow spell of the machine falls on both.
    """
    (batch,) = batches_of(traces)
    turns = [
        (timed(lambda: estimator.estimate(batch), 3).cpu / len(traces), peers.svd_seconds())
        for _ in range(3)
    ]
    return tuple(np.median(turns, axis=0))


def trials(_cache: str) -> list[dict]:
    cases = [
        ("`paper`, n = 3", Paper, chain(3), PUBLISHED_SIGMAS),
        ("`ml`, n = 3", MaximumLikelihood, chain(3), PUBLISHED_SIGMAS),
        ("`ml`, `examples/open.yaml`", MaximumLikelihood, open_pair(), [0.02]),
    ]
    rows = []
    for name, kind, work, sigmas in cases:
        estimator = kind(work.problem())
        costs, tracking = [], []
        for sigma in sigmas:
            costs.append(on_device_cost(estimator, work.traces(sigma, 1024)))
            tracking += [baseline()] if kind is Paper else []
        seconds, svd = np.mean(costs, axis=0)
        rows.append({"Estimator": name, MS: 1e3 * seconds, "In SVDs": seconds / svd})
        if tracking:
            rows[-1]["× python-control and PHCpack's tracker"] = np.median(tracking) / seconds
    return rows


def stages(_cache: str) -> list[dict]:
    work, count = chain(3), 1024
    paper, traces = Paper(work.problem()), work.traces(0.1, count)
    (batch,) = batches_of(traces)

    def cost(function: Callable[[], object], trials: int) -> float:
        return 1e3 * timed(lambda: jax.block_until_ready(function()), 4).cpu / trials

    milliseconds = {
        "ERA": cost(lambda: paper.era.realize(batch.traces, batch.rows), count),
        "ERA, poles and coefficients": cost(lambda: paper.measure(batch), count),
        "ERA by python-control": cost(lambda: [peers.control_era(y, 6) for y in traces[:32]], 32),
        "`vmap(svd)` alone": cost(lambda: peers.plain_svd(traces[:32]), 32),
        "20 Hankel products by FFT in JAX, alone": cost(
            lambda: peers.hankel_products(traces[:128, :, 0]), 128
        ),
    }
    return [
        {"Stage": name, MS: each, "÷ ERA": each / milliseconds["ERA"]}
        for name, each in milliseconds.items()
    ]


def accelerator(_cache: str) -> list[dict]:
    rows = []
    for name in residency.JOBS:
        record = residency.record_of(name)
        counts, kernels = residency.host_counts(record), residency.device_kernels(record)
        largest = ", ".join(f"`{name}` {count:.0f}" for name, count in kernels.most_common(2))
        rows.append(
            {
                "Work": f"`{name}`",
                "Compiled calls": counts["calls"],
                "Passes": counts["passes"],
                "Most in one call": counts["most_passes"],
                "Device kernels": kernels.total(),
                "The largest shares": largest,
                "Padding, % of rows": 100 * counts["padding"],
                "MB to and from the host": counts["megabytes"],
            }
        )
    return rows


def solvers(_cache: str) -> list[dict]:
    paper = Paper(chain(3).problem())
    (batch,) = batches_of(chain(3).traces(0.1, 1024))
    every, _, unit = paper.dimensionless(_FREQUENCY, 1.0)
    system = every.select(paper.equations.chosen)
    targets = (to_host(paper.measure(batch).invariants) / unit)[:, paper.equations.chosen]

    def all_roots(finder: RootFinder, some: np.ndarray) -> object:
        return to_host(finder.solve(place_rows(some, 1024), first_rows(len(some), 1024)))

    with Pool(1) as one, Pool(2) as two:
        routes = {
            "PHCpack's black box": (partial(one.black_box, system), 2),
            "pool, 1 worker": (partial(all_roots, RootFinder.of(system, one, True)), 128),
            "pool, 2 workers": (partial(all_roots, RootFinder.of(system, two, True)), 128),
            "JAX tracker": (partial(all_roots, RootFinder.of(system, None)), 1024),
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
    with Pool(usable_cores()) as pool:
        fast = Paper(work.problem(pool=pool))
        slow = Paper(work.problem(pool=pool, pool_only=True), svd="dense")
        for sigma in PUBLISHED_SIGMAS[::5]:
            a, b = (estimate(work.traces(sigma, 1000)) for estimate in (fast, slow))
            rows.append(
                {
                    "σ": sigma,
                    "Largest gap": np.nanmax(np.abs(a.values - b.values)),
                    "Unequal statuses": int((a.status != b.status).sum()),
                    "Sent to the pool": int(a.pooled.sum()),
                }
            )
    return rows


def trial_growth(cache: str) -> list[dict]:
    rows = []
    sweep_process(cache, "estimator=paper", "trials=1024", "figures=false")  # fills the cache
    for count in (TRIALS, 5 * TRIALS):
        cost = sweep_process(cache, "estimator=paper", f"trials={count}")
        rows.append({"Trials at each σ": count, "CPU s": cost.cpu, "Peak GB": cost.result / 1e9})
    return rows


def chain_length(_cache: str) -> list[dict]:
    rows = []
    for n, sigma, count in [(3, 0.1, 1024), (8, 0.03, 128), (20, 0.005, 64)]:
        work = chain(n)
        traces, ml = work.traces(sigma, count), MaximumLikelihood(work.problem())
        pairs = list(zip(traces[:16], Spectral(work.problem())(traces).values, strict=False))
        scipy = timed(lambda p=pairs, t=work.times: [peers.scipy_fit(y, t, x) for y, x in p], 2)
        mine = timed(partial(ml, traces), 3)
        rows.append(
            {
                "n": n,
                "σ": sigma,
                f"`ml`, {MS}": 1e3 * mine.cpu / count,
                "Rms error ÷ Cramér–Rao bound": work.rms(mine.result.values, sigma),
                f"SciPy, {MS}": 1e3 * scipy.cpu / len(pairs),
            }
        )
    return rows


def lossy_chain(n: int) -> tuple[dict, np.ndarray, np.ndarray]:
    """The model, the times and a trace, of which docs/benchmarks.md gives the conditions."""
    document = with_jumps(xx(n, disorder=0.02, tolerance=0.05), "L", "loss")
    document["parameters"]["loss"] = {"value": 1.5 / n, "min": 0}
    work = Workload(document, 30 * n, 0.12)
    return document, work.times, work.traces(0.001, 1)[0]


def long_chains(_cache: str) -> list[dict]:
    rows = []
    for n in (100, 200):
        document, times, trace = lossy_chain(n)
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "model.yaml").write_text(json.dumps(document))
            np.save(Path(folder, "trace.npy"), np.c_[times, trace])
            words = (f"{folder}/trace.npy", "--model", f"{folder}/model.yaml", "--json")
            cost, printed = command(f"{folder}/cache", "identify", *words)
        found = np.array([each["value"] for each in json.loads(printed)["parameters"].values()])
        work = Workload(document, len(times), 0.12)
        squares = [((trace - work.forward.trace(x)) ** 2).sum() for x in (found, work.truth)]
        rows.append(
            {
                "n": n,
                "Wall s": cost.wall,
                "Peak GB": cost.result / 1e9,
                "χ² − the truth's": (squares[0] - squares[1]) / 0.001**2,
                "Rms error": float(np.sqrt(np.mean((found - work.truth) ** 2))),
            }
        )
    return rows


def machine(_cache: str) -> list[dict]:
    named = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return [
        {
            "Processor": named[1] if named else platform.machine(),
            "Cores": usable_cores(),
            "JAX's device": devices()[0].device_kind,
            "PHCpack": find_phcpack()[1],
            **{name: version(name) for name in ("jax", "scipy", "control", "lmfit")},
        }
    ]


SECTIONS = (
    machine,
    study,
    trials,
    stages,
    solvers,
    agreement,
    startup,
    versus_lmfit,
    accelerator,
    trial_growth,
    chain_length,
    long_chains,
    interacting,
    versus_dynamiqs,
    shaped_pulse,
    rydberg_programme,
    policies,
    loop_speed,
)


def markdown(rows: list[dict]) -> str:
    def text(value: object) -> str:
        if isinstance(value, float):
            return f"{value:.0f}" if value >= 100 else f"{value:.3g}"
        return "" if value is None else str(value)

    columns = list(dict.fromkeys(key for row in rows for key in row))
    lines = [columns, ["---"] * len(columns), *([text(r.get(c)) for c in columns] for r in rows)]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def record(name: str, rows: list[dict]) -> None:
    """Put a section's rows in place of its old ones, in results/bench.json and in the docs."""
    stored, page = ROOT / "results" / "bench.json", ROOT / "docs" / "benchmarks.md"
    results = json.loads(stored.read_text()) if stored.exists() else {}
    results[name] = rows
    kept = {each.__name__: results[each.__name__] for each in SECTIONS if each.__name__ in results}
    stored.write_text(json.dumps(kept, indent=1, ensure_ascii=False) + "\n")
    marker = f"<!-- {name} -->\n"
    table = marker + r"(\n(\|.*\n)+)?"
    page.write_text(re.sub(table, lambda _: f"{marker}\n{markdown(rows)}", page.read_text()))


def main(*chosen: str) -> None:
    """All sections, or the `chosen` ones. Each is recorded at once, so a later failure keeps it."""
    with tempfile.TemporaryDirectory() as cache, on_device("auto"):
        for section in SECTIONS:
            if (name := section.__name__) in chosen or not chosen:
                rows = section(cache)
                print(f"{name}\n{markdown(rows)}", flush=True)
                record(name, rows)
