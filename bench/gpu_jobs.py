"""Small jobs that between them call every kernel. Each gets an empty folder."""

import json
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np

import hamid_jax
from bench.workload import ROOT, Workload, chain
from hamid_jax.device.batch import batches_of
from hamid_jax.dynamics import reduce
from hamid_jax.estimators.ml import MaximumLikelihood
from hamid_jax.fit.batched.data import data_of
from hamid_jax.fit.chains.spectral import Spectral
from hamid_jax.fit.paper.polynomial import Paper
from hamid_jax.fit.search.from_lines import FromLines
from hamid_jax.fit.search.structure import Structure
from hamid_jax.fit.starts.light_cone import SCHEDULES, LightCone
from hamid_jax.fit.starts.other_bound import OtherBound
from hamid_jax.model.builtin import lattice, xx
from hamid_jax.model.defects.preparation import preparation
from hamid_jax.model.defects.spread import spread
from hamid_jax.model.interacting import xxz
from hamid_jax.solve.pool import Pool

EXAMPLES = ROOT / "examples"


def sweep(folder: Path, **keys: object) -> None:
    table = hamid_jax.sweep(folder, device="gpu", figures=False, workers=1, **keys)
    assert (table["state"] == "done").all(), table["reason"].iloc[0]


def sweep_by(evolution: type, folder: Path) -> None:
    """An ensemble of a small model that this way of evolving can do."""
    keys = {"n": 1, "model": "ising"}
    if evolution.__name__ == "EigenKets":
        keys = {"model_file": folder / "model.yaml"}
        experiment = {"state": "1 0 0", "measure": {"p": "N1"}}
        keys["model_file"].write_text(
            json.dumps(xx(3, tolerance=0.2) | {"experiments": [experiment]})
        )
    with patch.object(reduce, "EVOLUTIONS", (evolution,)):
        sweep(
            folder / "run",
            estimator="ml",
            sigma=0.05,
            samples=32,
            dt=0.1,
            trials=4,
            ensemble=0.1,
            **keys,
        )


def identify(
    model: object, samples: int, dt: float, _: Path, distortion: float = 0.0, **options: object
) -> None:
    """A `distortion` is what no model fits, so every start is tried."""
    work = Workload(model, samples, dt)
    trace = work.traces(0.01, 1)[0]
    trace[-samples // 8] += 0.06  # too small to stand out from its neighbours
    trace[: samples // 4] *= 1 - distortion
    hamid_jax.identify(np.c_[work.times, trace], model, device="gpu", **options)


def other_estimators(_: Path) -> None:
    """On uneven times, with an unknown contrast, a dense SVD and the PHCpack pool."""
    document = xx(1)
    document["parameters"]["c"] = {"value": 0.9, "min": 0}
    document["experiments"][0]["measure"] = {"sx": {"X1": "c"}}
    work = Workload(document, 40, 0.3)
    present = (np.arange(40) != 7)[:, None]
    with Pool(1) as pool:
        Paper(work.problem(present=present, pool=pool, pool_only=True))(work.traces(0.01, 2))
    Spectral(work.problem())(work.traces(0.01, 2))


def drowned_lines(_folder: Path) -> None:
    """In noise that hides a chain's weakest line, and with starts that a search seldom gets to."""
    work = chain(3)
    problem = work.problem()
    for sigma in (0.5, 0.01):
        (batch,) = batches_of(work.traces(sigma, 16))
        outcome, _ = MaximumLikelihood(problem).solver.run(data_of(problem, batch), batch.rows)
    LightCone(problem, SCHEDULES[0], from_design=False).propose(outcome.progress)
    FromLines(problem, Structure).propose(outcome.progress)  # which finds nothing to do
    OtherBound(problem).propose(outcome.progress)


def with_preparation_error(document: dict) -> dict:
    document["parameters"]["e"] = {"value": 0.02, "min": 0, "max": 1}
    return preparation(document, "e")


def interacting(_: Path) -> None:
    """Clusters of kets with their derivatives, and of density matrices for the omissions."""
    document = xxz(24)
    data = hamid_jax.simulate(document, dt=0.15, samples=11, shots=1000)
    hamid_jax.identify(data, document, shots=1000, device="gpu", effort="quick")


def bitstrings(folder: Path) -> None:
    """Whole states, from the draw of the counts to the scores."""
    model, noise = {"name": "xxz", "bitstrings": True}, {"name": "shots", "shots": 100}
    sweep(folder, model=model, n=3, noise=noise, estimator="ml", samples=8, trials=16, ensemble=0.1)


def marginals(folder: Path) -> None:
    """An ensemble whose bitstrings the host draws."""
    model = {"name": "xxz", "bitstrings": True}
    keys = {"noise": {"name": "shots", "shots": 2000}, "samples": 3, "dt": 0.1, "ensemble": 0.1}
    sweep(folder, model=model, n=9, estimator="ml", trials=1, **keys)


SPINS = {
    "qubits": 3,
    "graph": "chain",
    "parameters": {"w_i": {"value": [2, 5, 9]}, "J": {"value": 0.4, "min": 0}},
    "hamiltonian": {"Z_i": "w_i/2", "Z_i Z_j": "J/4"},
    "experiments": [{"state": "x+ ...", "measure": {"x": {"X1": 1, "X2": 1, "X3": 1}}}],
}

# With an average, a cut, a shaped pulse, a repeat of each kind, and a sign to try.
PULSES = {
    "qubits": 1,
    "parameters": {"a": {"value": 0.4, "min": 0.3, "max": 0.5}, "e": {"value": 0.1}},
    "average": {"d": {"normal": [0, 0.01]}},
    "hamiltonian": {"Z1": "e + d"},
    "experiments": [
        {
            "state": "0",
            "sequence": [
                {"wait": "t/4", "drive": {"X1": "a*min(clock, 1)"}},
                {"repeat": "t", "steps": [{"rotate": "Y1", "angle": "a"}, {"wait": "t/50"}]},
                {"repeat": 2, "steps": [{"wait": 0.3, "drive": {"X1": "cos(clock)"}}]},
            ],
            "measure": {"z": "Z1"},
        }
    ],
}


def pulsed_states(_: Path) -> None:
    """Whole states, whose samples branch off."""
    document = xxz(7, states=1, measure="Z")
    ramp = {"wait": 0.1, "drive": {"X_i": "s"}}
    document["experiments"][0]["sequence"] = [{"wait": "t"}, ramp]
    hamid_jax.simulate(document, dt=0.1, samples=3, sigma=0.1)


def large_repeats(_: Path) -> None:
    """A decoupling scan with three nuclei, whose derivatives a CPU takes in parts."""
    steps = [{"wait": "t"}, {"rotate": "X1", "angle": "pi"}, {"wait": "t"}]
    experiment = {"state": "x+ mixed ...", "measure": {"x": "X1"}}
    terms = {f"N1 X{k}": f"b/{k}" for k in (2, 3, 4)} | {f"Z{k}": 1 for k in (2, 3, 4)}
    document = {
        "qubits": 4,
        "parameters": {"b": {"value": 0.5}},
        "hamiltonian": terms,
        "experiments": [experiment | {"sequence": [{"repeat": 4, "steps": steps}]}],
    }
    work = Workload(document, samples=40, dt=0.1)
    work.forward.linearize(work.truth)


def sparse_times(_: Path) -> None:
    """Too few and too late for a realization, so the lines are fitted one by one."""
    document = xx(3, tolerance=0.3)
    times = np.sort(np.random.default_rng(0).uniform(20, 100, 30))
    data = hamid_jax.simulate(document, times=times, sigma=0.01)
    hamid_jax.identify(data, document, device="gpu", effort="quick")


def plans(folder: Path) -> None:
    """From the search for distant devices to a fit that starts from the prior."""
    model = ROOT / "tests" / "plans" / "cases" / "ramsey" / "model.yaml"
    sweep(
        folder, model_file=model, plan="optimal", shots=20_000, rows=16, estimator="ml", trials=16
    )


def loops(folder: Path) -> None:
    model = ROOT / "tests" / "loop" / "cases" / "ramsey-wide" / "model.yaml"
    keys = {"budget": 2e4, "rounds": 4, "drift": {"f": 0.01}}
    sweep(folder, model_file=model, policy="auto", trials=4, **keys)
    learner = hamid_jax.Learner(model, **keys, device="gpu")
    learner.tell(learner.ask().assign(value=0.5))


def warm_start(_: Path) -> None:
    model = EXAMPLES / "ramsey.yaml"
    identify(model, 300, 25.0, _, effort="quick", start={"f": 0.0015, "rate": 4e-4})


def literature(folder: Path) -> None:
    tasks = {"rabi": ["smc", "local", "fft-fit"], "grid6": ["esprit"]}
    tasks["counts3"] = ["derivative", "ehrenfest"]
    for task, names in tasks.items():
        keys = {"task": task, "tier": "quick", "device": "gpu", "figures": False}
        assert (hamid_jax.sweep(folder, estimator=names, **keys)["state"] != "error").all()


def adaptive_track(folder: Path) -> None:
    sweep(folder, task="find-frequency", tier="quick", policy="even")


JOBS = {
    # The least and the most noise leave out no kernel of the study.
    "study": partial(sweep, sigma=[0.01, 0.25], trials=1500),
    **{kind.__name__: partial(sweep_by, kind) for kind in reduce.EVOLUTIONS},
    "fringe": partial(identify, EXAMPLES / "ramsey.yaml", 300, 25.0, robust=True),
    "chain": partial(
        identify, with_preparation_error(xx(3)), 32, 0.1, distortion=0.3, effort="quick"
    ),
    "roots": partial(identify, lattice(2), 64, 0.1, distortion=0.1),
    "interacting": interacting,
    "bitstrings": bitstrings,
    "marginals": marginals,
    "spins": partial(identify, SPINS, 128, 0.1, effort="quick"),
    "pulses": partial(identify, PULSES, 16, 1.0),  # a quick search may end before it screens
    "a spread": partial(identify, spread(xx(2), "0.01"), 32, 0.2, effort="quick"),
    "pulsed states": pulsed_states,
    "large repeats": large_repeats,
    "sparse times": sparse_times,
    "plans": plans,
    "loops": loops,
    "adaptive track": adaptive_track,
    "warm start": warm_start,
    "literature": literature,
    "drowned": drowned_lines,
    "others": other_estimators,
}
SHARDED_JOBS = ("study", "bitstrings", "loops")  # whose kernels are compiled for several cards too
# That a job may move to and from the card, setting up included.
USUAL_MEGABYTES, MOST_MEGABYTES = 50, {"interacting": 200}
