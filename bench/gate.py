"""Fail on a regression against bench/baseline.json, by signals that survive a noisy machine."""

import json
import sys
from collections import Counter
from pathlib import Path

import jax
import numpy as np
from hamid_jax.batch import observing, on_device

from bench import peers
from bench.timing import timed
from bench.workload import chain
from hamid_jax.estimate.ml import MaximumLikelihood
from hamid_jax.estimate.polynomial import Paper
from hamid_jax.estimate.spectral import Spectral
from hamid_jax.solve.pool import Pool
from hamid_jax.study.settings import PUBLISHED_SIGMAS

BASELINE = Path(__file__).with_name("baseline.json")

# Every signal is a cost. It may reach factor × baseline + allowance.
MARGINS = {
    "compilations": (1, 1),  # a rare second pass may come or go with the processor's rounding
    "recompilations": (1, 0),
    "flops": (1.25, 0),
    "bytes": (1.25, 0),
    "pooled": (1, 0.002),
    "error": (1.05, 0),
    "time": (2.5, 0),
}
# name: estimator, n, noise levels, trials at each
CASES = {
    "paper": (Paper, 3, PUBLISHED_SIGMAS, 256),
    "ml": (MaximumLikelihood, 3, PUBLISHED_SIGMAS, 256),
    "ml20": (MaximumLikelihood, 20, (0.005,), 32),
}


def regressions(signals: dict[str, float], baseline: dict[str, float]) -> list[str]:
    found = [f"{name} is on one side only" for name in sorted(signals.keys() ^ baseline.keys())]
    for name in sorted(signals.keys() & baseline.keys()):
        factor, allowance = MARGINS[name.split(".")[1]]
        if not signals[name] <= (limit := factor * baseline[name] + allowance):
            found.append(f"{name} is {signals[name]:.4g}, over its limit of {limit:.4g}")
    return found


class Compilations:
    def __init__(self) -> None:
        self.count = 0
        jax.monitoring.register_event_duration_secs_listener(self._hear)

    def _hear(self, event: str, _seconds: float, **_: object) -> None:
        self.count += event.endswith("jaxpr_to_mlir_module_duration")

    def during(self, work) -> int:
        before = self.count
        work()
        return self.count - before


def compiled_cost(work) -> tuple[float, float]:
    """XLA's count of operations and bytes, over all blocks. It counts a loop's body once."""
    calls, examples = Counter(), {}

    def note(_name, compiled, arguments) -> None:
        key = (compiled, tuple(row.shape for row in arguments[1:]))
        calls[key] += 1
        examples[key] = arguments

    with observing(note):
        work()
    costs = {key: key[0].lower(*examples[key]).compile().cost_analysis() for key in calls}
    return tuple(
        sum(n * costs[k][of] for k, n in calls.items()) for of in ("flops", "bytes accessed")
    )


def case_signals(name: str, pool: Pool, compilations: Compilations) -> tuple[dict, float]:
    """The signals, and the CPU seconds a trial."""
    estimator, n, sigmas, trials = CASES[name]
    work = chain(n)
    traces, estimate = [work.traces(s, trials) for s in sigmas], estimator(work.problem(pool=pool))

    def run():
        return [estimate(batch) for batch in traces]

    def run_elsewhere():
        other = chain(n, len(work.times), 0.07)
        estimator(other.problem(pool=pool))(other.traces(sigmas[0] / 2, trials // 3))

    signals = {"compilations": compilations.during(run)}
    signals["recompilations"] = compilations.during(run_elsewhere)
    flops, traffic = compiled_cost(run)
    cost, count = timed(run, 3), trials * len(sigmas)
    signals |= {"flops": flops / count, "bytes": traffic / count}
    signals["error"] = np.mean(
        [work.rms(e.values, s) for e, s in zip(cost.result, sigmas, strict=True)]
    )
    if estimator is Paper:
        signals["pooled"] = np.mean([found.pooled for found in cost.result])
    return {f"{name}.{key}": float(value) for key, value in signals.items()}, cost.cpu / count


def scipy_seconds(n: int, sigma: float, trials: int) -> float:
    work = chain(n)
    traces = work.traces(sigma, trials)
    pairs = list(zip(traces, Spectral(work.problem())(traces).values, strict=True))
    return timed(lambda: [peers.scipy_fit(y, work.times, x) for y, x in pairs], 2).cpu / trials


def measure() -> dict[str, float]:
    signals, seconds, compilations = {}, {}, Compilations()
    with on_device("cpu"), Pool(1) as pool:
        for name in CASES:
            found, seconds[name] = case_signals(name, pool, compilations)
            signals |= found
        traces, era = chain(3).traces(0.1, 512), Paper(chain(3).problem()).era
        control = timed(lambda: [peers.control_era(y, 6) for y in traces[:48]], 3).cpu / 48
        return signals | {
            "era.time.over_python_control": timed(lambda: era.realize(traces), 3).cpu
            / 512
            / control,
            "paper.time.over_python_control": seconds["paper"] / control,
            "ml.time.over_paper": seconds["ml"] / seconds["paper"],
            "ml.time.over_scipy": seconds["ml"] / scipy_seconds(3, 0.1, 64),
            "ml20.time.over_scipy": seconds["ml20"] / scipy_seconds(20, 0.005, 16),
        }


def main(*flags: str) -> None:
    signals = measure()
    if flags == ("--update",):
        rounded = {name: float(f"{value:.4g}") for name, value in signals.items()}
        BASELINE.write_text(json.dumps(rounded, indent=2) + "\n")
    baseline = json.loads(BASELINE.read_text())
    for name, value in signals.items():
        print(f"{name:32} {value:10.4g}   baseline {baseline.get(name, np.nan):.4g}")
    if found := regressions(signals, baseline):
        sys.exit("\n".join([*found, "If this is intended, run `make bench-baseline`."]))
    print("No regression.")
