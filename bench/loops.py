"""Whole loops on the cases of tests/loop/cases: in sweeps, beside the field's policies and
optbayesexpt, and driven from a laboratory that shares no code with the package."""

import json
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

import hamid_jax
from bench.timing import command
from bench.workload import ROOT
from hamid_jax.device.executables import compilation
from hamid_jax.study.columns import FAR_DEVIATIONS, LOST_LIMITS
from tests.laboratory import Laboratory, drawn

CASES = ROOT / "tests" / "loop" / "cases"
DEVICES, PEERS_DEVICES = 1000, 40
_MEDIAN = 0.6745  # of a normal error's size
# Each policy's best, by its median error on the seed 1. Those that choose one time at once get
# more and smaller rounds than ours, and the even grid gets the rows that it needs.
TUNED = {
    "auto": {},
    "even": {"rounds": 12, "rows": 64},
    "sparse": {},
    "optimal": {},
    "rpe": {},
    "pgh": {"rounds": 60, "rows": 2},
    "sigma": {"rounds": 60, "rows": 2},
    "hal": {},
    "greedy": {"rounds": 60, "rows": 2},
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
        "Stderr ÷ limit": _rms(stderr / limits),
        "Rms error ÷ limit": _rms(errors / limits),
        "Median error ÷ limit's": float(np.median(errors / limits)) / _MEDIAN,
        "Coverage %": 100 * float(np.mean(errors < 1.96 * stderr)),
        "Not `ok`": int(first["flagged"] + first["failed"]),
        "Lost": int(first["lost"]),
        "Wrongly `ok`": int(first["wrong_ok"]),
        "rmse": _rms(errors),
    }


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def _only(row: dict, *keys: str) -> dict:
    return {key: row[key] for key in keys}


def policies(_cache: str) -> list[dict]:
    shown = ("Devices", "Median error ÷ limit's", "Rms error ÷ limit", "Lost")
    rows = [
        {"Policy": f"`{name}`"} | _only(swept("ramsey-wide", 256, policy=name, **keys), *shown)
        for name, keys in TUNED.items()
    ]
    return [*rows, by_optbayesexpt()]


def by_optbayesexpt(particles: int = 30_000, steps: int = 200) -> dict:
    """With the closed form, and the noise of each step's shots, which grow geometrically."""
    import optbayesexpt

    model, keywords, _ = case("ramsey-wide")
    document, rng = yaml.safe_load(model.read_text()), np.random.default_rng(0)
    bounds, times = document["parameters"].values(), 0.02 * np.arange(1, 5001)

    def fringe(settings, parameters, _constants=()):
        (t,), (f, lifetime, a, c) = settings, parameters
        return c + a / 2 * np.exp(-t / lifetime) * np.cos(2 * np.pi * f * t)

    class Timed(optbayesexpt.OptBayesExpt):
        def cost_estimate(self):
            return times + 20

    shares, ratios, is_lost = np.geomspace(1, 100, steps), [], []
    for _ in range(PEERS_DEVICES):
        truth = list(drawn(document, rng).values())
        prior = np.array([rng.uniform(own["min"], own["max"], particles) for own in bounds])
        peer = Timed(fringe, (times,), prior, (), scale=False, default_noise_std=0.5)
        peer.rng = rng
        for budget in keywords["budget"] * shares / shares.sum():
            (t,) = peer.opt_setting()
            shots = max(int(budget / (t + 20)), 1)
            mean = rng.binomial(shots, fringe((t,), truth)) / shots
            peer.pdf_update(((t,), mean, 0.5 / shots**0.5))
        f, lifetime, a, c = truth
        p, phases = fringe((times,), truth), 2 * np.pi * f * times
        slopes = np.pi * times * a * np.exp(-times / lifetime) * np.sin(phases)
        limit = (keywords["budget"] / (times + 20) * slopes**2 / (p * (1 - p))).max() ** -0.5
        error = abs(peer.mean()[0] - f)
        ratios.append(error / limit)
        is_lost.append(error > min(FAR_DEVIATIONS * peer.std()[0], LOST_LIMITS * limit))
    return {
        "Policy": f"optbayesexpt, {particles:,} particles and {steps} steps",
        "Devices": PEERS_DEVICES,
        "Median error ÷ limit's": float(np.median(ratios)) / _MEDIAN,
        "Rms error ÷ limit": _rms(np.array(ratios)),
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
    scores, flagged, wrong = [], 0, 0
    for seed in range(devices):
        learner, truth, *_ = driven(name, seed)
        found = learner.result()
        own = {n: abs(v.value - truth[n]) / v.stderr for n, v in found.parameters.items()}
        scores += [own[each] for each in case(name)[1].get("targets", own)]
        flagged += found.status != "ok"
        wrong += found.status == "ok" and max(own.values()) > FAR_DEVIATIONS
    return {
        "Case": f"`{name}`",
        "Devices": devices,
        "Rms error ÷ stderr": _rms(np.array(scores)),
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
