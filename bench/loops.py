"""Whole loops on the cases of tests/loop/cases: in sweeps, beside the field's policies and
QInfer, and driven from a laboratory that shares no code with the package."""

import json
import tempfile
import time
import warnings
from importlib import import_module
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import scipy.integrate
import yaml

import hamid_jax
from bench.timing import command
from bench.workload import ROOT, rms
from hamid_jax.device.executables import compilation
from hamid_jax.device.placement import on_device
from hamid_jax.loop.limit import limit_of
from hamid_jax.study.columns import FAR_DEVIATIONS, LOST_LIMITS
from tests.laboratory import Laboratory, drawn

CASES = ROOT / "tests" / "loop" / "cases"
DEVICES, PEERS_DEVICES = 1000, 64
_MEDIAN = 0.6745  # of a normal error's size
# The best of two to four settings, on 64 devices of the seed 1. Those that choose one time at once
# get more and smaller rounds than ours, and the even grid gets the rows that it needs.
TUNED: dict[str, dict] = {
    "auto": {},
    "even": {"rounds": 12, "rows": 64, "options": {"decay_times": 1.0}},
    "sparse": {},
    "optimal": {},
    "rpe": {"options": {"alpha": 1.0, "beta": 3.0}},
    "pgh": {"rounds": 60, "rows": 2, "options": {"factor": 0.5}},
    "sigma": {"rounds": 60, "rows": 2, "options": {"factor": 0.6}},
    "hal": {},
    "greedy": {"rounds": 60, "rows": 2, "options": {"pickiness": 3.0}},
}


def case(name: str) -> tuple[Path, dict, dict]:
    """The model file, the learner's keywords, and the figures to compare with."""
    found = json.loads((CASES / name / "loop.json").read_text())
    return CASES / name / "model.yaml", found["keywords"], found["over_limit"]


def swept(name: str, devices: int, **keys: object) -> dict:
    """Errors are those of the targets, each over its own limit."""
    model, keywords, _ = case(name)
    keywords["rows"] = keywords.pop("points")
    with tempfile.TemporaryDirectory() as out:
        usual = {"policy": "auto", "trials": devices, "figures": False}
        table = hamid_jax.sweep(out, model_file=model, **keywords | usual | keys)
        trials = pd.concat(map(pd.read_parquet, Path(out).glob("cells/*/*.parquet")))
    targets = table["parameter"][table["crb"].notna()]
    estimates, truths, stderr, limits = (
        trials[[f"{kind}.{each}" for each in targets]].to_numpy()
        for kind in ("estimate", "truth", "stderr", "crb")
    )
    errors, first = np.abs(estimates - truths), table.iloc[0]
    return {
        "Devices": devices,
        "Stderr ÷ limit": rms(stderr / limits),
        "Rms error ÷ limit": rms(errors / limits),
        "Median error ÷ limit's": float(np.median(errors / limits)) / _MEDIAN,
        "Coverage %": 100 * float(np.mean(errors < 1.96 * stderr)),
        "Not `ok`": int(first["flagged"] + first["failed"]),
        "Lost": int(first["lost"]),
        "Wrongly `ok`": int(first["wrong_ok"]),
        "rmse": rms(errors),
    }


def _only(row: dict, *keys: str) -> dict:
    return {key: row[key] for key in keys}


def policies(_cache: str) -> list[dict]:
    shown = ("Devices", "Stderr ÷ limit", "Median error ÷ limit's", "Rms error ÷ limit", "Lost")
    rows = []
    for name, tuned in TUNED.items():
        keys = {key: own for key, own in tuned.items() if key != "options"}
        found = swept("ramsey-wide", 512, policy={name: tuned.get("options", {})}, **keys)
        rows.append({"Policy": f"`{name}`"} | _only(found, *shown))
    return [*rows, by_qinfer()]


def _qinfer():
    """Its last release uses names that SciPy and NumPy have since changed."""
    scipy.integrate.cumtrapz = scipy.integrate.cumulative_trapezoid
    np.float, np.int = float, int
    with warnings.catch_warnings(action="ignore"):
        return import_module("qinfer")


def _fringe(t, f, lifetime, a, c):
    return c + a / 2 * np.exp(-t / lifetime) * np.cos(2 * np.pi * f * t)


def by_qinfer(particles: int = 20_000, steps: int = 400) -> dict:
    """Its particle filter with Liu and West's resampling, on the closed form. Times come from its
    particle guess in the angular frequency, and stay under the estimate of T2. The steps' budgets
    grow geometrically, from one shot."""
    qinfer, (model, keywords, _) = _qinfer(), case("ramsey-wide")
    document, rng = yaml.safe_load(model.read_text()), np.random.default_rng(0)
    bounds = np.array([[own["min"], own["max"]] for own in document["parameters"].values()])

    class Ramsey(qinfer.FiniteOutcomeModel):
        n_modelparams, expparams_dtype, is_n_outcomes_constant = 4, [("t", float)], True

        def n_outcomes(self, expparams):
            return 2

        def are_models_valid(self, points):
            return ((points >= bounds[:, 0]) & (points <= bounds[:, 1])).all(axis=1)

        def likelihood(self, outcomes, points, expparams):
            p = _fringe(expparams["t"], *points.T[:, :, None]).clip(0, 1)
            return self.pr0_to_likelihood_array(outcomes, 1 - p)

    np.random.seed(0)  # the only generator that it knows
    times, shares, ratios, is_lost = 0.02 * np.arange(1, 5001), np.geomspace(1, 800, steps), [], []
    for _ in range(PEERS_DEVICES):
        truth, counted = list(drawn(document, rng).values()), qinfer.BinomialModel(Ramsey())
        peer = qinfer.SMCUpdater(counted, particles, qinfer.UniformDistribution(bounds))
        for budget in keywords["budget"] * shares / shares.sum():
            one, other = peer.sample(2)[:, 0]
            longest = peer.est_mean()[1] * rng.uniform(0.7, 1.3)
            t = max(
                0.02 * round(min(1 / (2 * np.pi * abs(one - other) + 1e-9), longest) / 0.02), 0.02
            )
            shots = max(int(budget / (t + 20)), 1)
            with warnings.catch_warnings(action="ignore"):
                peer.update(
                    rng.binomial(shots, _fringe(t, *truth)),
                    np.array([(t, shots)], counted.expparams_dtype),
                )
        f, lifetime, a, _ = truth
        p, phases = _fringe(times, *truth), 2 * np.pi * f * times
        slopes = np.pi * times * a * np.exp(-times / lifetime) * np.sin(phases)
        limit = (keywords["budget"] / (times + 20) * slopes**2 / (p * (1 - p))).max() ** -0.5
        error, stderr = abs(peer.est_mean()[0] - f), peer.est_covariance_mtx()[0, 0] ** 0.5
        ratios.append(error / limit)
        is_lost.append(error > min(FAR_DEVIATIONS * stderr, LOST_LIMITS * limit))
    return {
        "Policy": f"QInfer, {particles:,} particles and {steps} steps",
        "Devices": PEERS_DEVICES,
        "Median error ÷ limit's": float(np.median(ratios)) / _MEDIAN,
        "Rms error ÷ limit": rms(np.array(ratios)),
        "Lost": int(sum(is_lost)),
    }


def driven(name: str, seed: int) -> tuple[hamid_jax.Learner, dict, list[float], float]:
    """The learner at its end, the truth, each round's seconds, and those of compiling after two."""
    model, keywords, _ = case(name)
    document, rng = yaml.safe_load(model.read_text()), np.random.default_rng(seed)
    device, seconds = Laboratory(document, drawn(document, rng), rng), []
    learner = hamid_jax.Learner(model, **keywords, seed=seed)
    begun, compiled = time.perf_counter(), compilation.seconds
    while not learner.done:
        plan, asked = learner.ask(), time.perf_counter()
        batch, measured = device.measure(plan), time.perf_counter()
        learner.tell(batch)
        seconds.append(asked - begun + time.perf_counter() - measured)
        begun = time.perf_counter()
        if learner.round <= 2:
            compiled = compilation.seconds
    return learner, device.values, seconds, compilation.seconds - compiled


def loop_speed(_cache: str) -> list[dict]:
    rows = []
    for name in ("ramsey-wide", "cross-resonance-wide"):
        _, _, seconds, compiling = driven(name, 0)
        rows.append(
            {
                "Case": f"`{name}`",
                "First round, s": seconds[0],
                "Median round, s": float(np.median(seconds[2:])),
                "Longest later round, s": max(seconds[2:]),
                "Compiling after two rounds, s": compiling,
            }
        )
    model, keywords, _ = case("ramsey-wide")
    keys = [
        f"budget={keywords['budget']}",
        "rounds=20",
        "rows=6",
        "targets=[f]",
        f"trials={DEVICES}",
    ]
    with tempfile.TemporaryDirectory() as folder:
        words = ("sweep", "policy=auto", f"model_file={model}", f"out={folder}/run", *keys)
        rows[0][f"A sweep of {DEVICES}, wall s"] = command(f"{folder}/cache", *words)[0].wall
    return rows


def independent(name: str, devices: int) -> dict:
    """Through `ask`, `tell` and `result`."""
    scores, over_limit, flagged, wrong, limit = [], [], 0, 0, jax.jit(limit_of)
    for seed in range(devices):
        learner, truth, *_ = driven(name, seed)
        found = learner.result()
        own = {n: abs(v.value - truth[n]) / v.stderr for n, v in found.parameters.items()}
        with on_device("auto"):
            loop, theta = learner._loop, np.array([truth[n] for n in own])
            limits = dict(zip(own, np.array(limit(loop._course, loop._belief, theta)), strict=True))
        for each in case(name)[1].get("targets", own):
            scores.append(own[each])
            over_limit.append(found.parameters[each].stderr / limits[each])
        flagged += found.status != "ok"
        wrong += found.status == "ok" and max(own.values()) > FAR_DEVIATIONS
    return {
        "Case": f"`{name}`",
        "Devices": devices,
        "Stderr ÷ limit": rms(np.array(over_limit)),
        "Rms error ÷ stderr": rms(np.array(scores)),
        "Not `ok`": flagged,
        "Wrongly `ok`": wrong,
    }


def heisenberg() -> list[dict]:
    rows = []
    for budget in (1e4, 1e5, 1e6):
        rows.append({"Budget": f"{budget:g}"})
        for policy in ("auto", "rpe"):
            found = swept("coherent", DEVICES // 2, policy=policy, budget=budget)
            typical = found["Median error ÷ limit's"] / found["Rms error ÷ limit"]
            product = 2 * np.pi * found["rmse"] * budget
            rows[-1] |= {
                f"`{policy}`, rms": product,
                f"`{policy}`, by the median": product * typical,
            }
    return rows


def main(*chosen: str) -> None:
    """All tables, or the `chosen` ones: a case's name, `heisenberg` or `independent`."""
    from bench.measure import markdown

    names = sorted(each.name for each in CASES.iterdir())
    for name in chosen or (*names, "heisenberg", "independent"):
        if name == "heisenberg":
            rows = heisenberg()
        elif name == "independent":
            rows = [independent(each, 30) for each in names]
        else:
            rows = [{"Case": f"`{name}`", "Goal": case(name)[2]["goal"]} | swept(name, DEVICES)]
            del rows[0]["rmse"]
        print(markdown(rows), flush=True)
