"""Fits of pulses: a shaped one beside dynamiqs, and a Rydberg programme on whole states."""

import json
import tempfile
from pathlib import Path

import numpy as np
import yaml

import hamid_jax
from bench.timing import command, timed
from bench.workload import ROOT, Workload
from hamid_jax.estimators.ml import MaximumLikelihood

_SIGMA, _TRACES = 0.01, 16
_GOOD_START = 0.05  # off the truth, as last week's calibration would be
_LENGTH, _WIDTH = 20.0, 4.0  # of the pulse, in ns
_TRUTH = {"gain": 1.6, "anharmonicity": -1.4, "detuning": 0.03}  # in rad/ns


def transmon(bounds: dict[str, dict]) -> dict:
    """A Gaussian pulse on three levels, at the amplitude t."""
    shape = f"gain*t*gaussian(s, {_LENGTH / 2}, {_WIDTH})/2"
    return {
        "levels": [3],
        "parameters": {name: {"value": _TRUTH[name], **bounds[name]} for name in _TRUTH},
        "hamiltonian": {"N1": "detuning", "E1_22": "anharmonicity"},
        "experiments": [
            {
                "state": "0",
                "sequence": [{"wait": _LENGTH, "drive": {"A1": shape, "Ad1": shape}}],
                "measure": {"p1": "E1_11", "p2": "E1_22"},
            }
        ],
    }


def shaped_pulse(_: str) -> list[dict]:
    """Each is the best of three calls that compile nothing."""
    truth = np.array(list(_TRUTH.values()))
    start = truth * (1 + _GOOD_START * np.array([1, -1, 1]))
    about = {
        name: {"min": x - abs(x) * reach, "max": x + abs(x) * reach}
        for name, x, reach in zip(_TRUTH, start, (0.5, 0.5, 3), strict=True)
    }
    wide = {"gain": {"min": 0}, "anharmonicity": {"max": -0.5}, "detuning": {}}
    work = Workload(transmon(wide), 61, 1 / 60)
    traces, costs = work.traces(_SIGMA, _TRACES), {}
    for name, bounds in (("from the same start", about), ("with no start", wide)):
        ml = MaximumLikelihood(Workload(transmon(bounds), 61, 1 / 60).problem())
        costs[f"`ml`, {name}"] = timed(lambda ml=ml: ml(traces).values, repeats=4)
    fit = _dynamiqs_fit(work.times, start)
    peer = timed(lambda: np.array([fit(trace) for trace in traces]), repeats=4)
    return [
        {
            "Fit": name,
            "Rms error ÷ Cramér–Rao bound": work.rms(cost.result, _SIGMA),
            "CPU ms a trace": 1e3 * cost.cpu / _TRACES,
            "Times as fast": peer.cpu / cost.cpu,
        }
        for name, cost in (costs | {"dynamiqs with optimistix, from 5% off": peer}).items()
    ]


def _dynamiqs_fit(amplitudes: np.ndarray, start: np.ndarray):
    """Compiled, with all amplitudes in one batch and forward derivatives. Its tolerances are as
    loose as leaves the estimate within a tenth of its error."""
    import dynamiqs as dq
    import jax
    import jax.numpy as jnp
    import optimistix as optx

    lowering = np.diag(np.sqrt([1.0, 2.0]), 1)
    drive, number = dq.asqarray(lowering + lowering.T), dq.asqarray(np.diag([0.0, 1.0, 2.0]))
    second = dq.asqarray(np.diag([0.0, 0.0, 1.0]))

    def residual(theta, trace):
        def envelope(s):
            return theta[0] * amplitudes * jnp.exp(-(((s - _LENGTH / 2) / _WIDTH) ** 2) / 2) / 2

        found = dq.sesolve(
            theta[2] * number + theta[1] * second + dq.modulated(envelope, drive),
            dq.basis(3, 0),
            jnp.array([0.0, _LENGTH]),
            method=dq.method.Tsit5(rtol=1e-4, atol=1e-4),
            gradient=dq.gradient.Forward(),
            save_states=False,
            progress_meter=False,
        )
        return jnp.abs(found.final_state.to_jax()[:, 1:, 0]) ** 2 - trace

    solver = optx.LevenbergMarquardt(rtol=1e-2, atol=1e-3)
    fit = jax.jit(lambda y: optx.least_squares(residual, solver, jnp.array(start), y).value)
    return lambda trace: np.asarray(fit(trace))


def rydberg_programme(_: str) -> list[dict]:
    """A whole command with an empty cache of kernels."""
    path = ROOT / "hamid_jax" / "templates" / "rydberg-ramp.yaml"
    document = yaml.safe_load(path.read_text()) | {"qubits": 11}
    document["parameters"]["V"] = {"value": 150.0, "min": 100, "max": 220}
    with tempfile.TemporaryDirectory() as folder:
        data, model = Path(folder, "data.csv"), Path(folder, "model.yaml")
        times = np.linspace(0.16, 4, 25)
        hamid_jax.simulate(document, times=times, shots=500).to_csv(data, index=False)
        model.write_text(json.dumps(document))
        words = ("identify", str(data), "--model", str(model), "--shots", "500", "--json")
        cost, printed = command(folder, *words)
    found = json.loads(printed)
    scores = [
        abs(own["value"] - document["parameters"][name]["value"]) / own["stderr"]
        for name, own in found["parameters"].items()
    ]
    row = {"Status": found["status"], "Largest error ÷ stderr": max(scores)}
    return [row | {"Wall s": cost.wall, "CPU s": cost.cpu, "Peak MB": cost.result / 2**20}]
