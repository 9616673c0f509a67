"""A user's program, written against release 3.0 (202da24). Never edit it to suit a later release.

It prints what it finds as JSON. `program_v3.json` is what it printed then.
"""

import json
import tempfile

import numpy as np

import hamid_jax

STATES = ("x+ 0 y-", "y+ x- 1", "0 y+ x+", "1 1 x-")
CHAIN = {
    "qubits": 3,
    "graph": "chain",
    "parameters": {"h_i": {"value": [0.3, -0.8, 0.5]}, "J_ij": {"value": [0.45, 0.6]}},
    "hamiltonian": {"Z_i": "h_i", "X_i X_j": "J_ij", "Y_i Y_j": "J_ij"},
    "experiments": [{"state": state, "bases": ["XXX", "YYY", "ZZZ"]} for state in STATES],
}
RABI = {
    "qubits": 1,
    "parameters": {"W": {"value": 2.0, "min": 1, "max": 3}},
    "experiments": [
        {"state": "0", "sequence": [{"wait": "t", "drive": {"X1": "W/2"}}], "bases": ["Z"]}
    ],
}
printed = {}


def means_of_parities(problem):
    """A plug-in, which is told of bitstrings as means."""
    printed["problem"] = [problem.channels[:4], problem.observables[:2], problem.states[0]]
    printed["times"] = problem.times.tolist()
    printed["prediction"] = problem.predict(np.full(5, 0.5))[2, :6].tolist()
    return lambda traces: hamid_jax.Estimates(np.full((len(traces), 5), traces.shape[2] / 1000))


counts = hamid_jax.simulate(CHAIN, dt=0.25, samples=7, shots=400, seed=3)
printed["counts"] = [list(counts.columns), len(counts), int(counts["count"][:40] @ np.arange(40))]
fits = {
    "chain": hamid_jax.identify(counts, CHAIN),
    "terms": hamid_jax.identify(
        counts, {"qubits": 3, "graph": "chain", "candidates": {"weight": 2}}
    ),
    "rabi": hamid_jax.identify(hamid_jax.simulate(RABI, dt=0.2, samples=12, shots=400), RABI),
}
for name, fit in fits.items():
    frame = fit.to_frame()
    printed[f"{name}'s verdict"] = [fit.status, list(frame.index), fit.order, fit.method.error]
    printed[f"{name}'s shapes"] = [fit.fitted.shape, fit.covariance.shape, len(fit.limits)]
    printed[f"{name}'s values"] = frame["value"].tolist()
    printed[f"{name}'s errors"] = frame["stderr"].tolist()
printed["fields"] = list(fits["chain"].to_dict())

report = hamid_jax.check(CHAIN, dt=0.25, samples=7, shots=2800)
printed["check"] = [report.identifiable, report.order, report.method.name, report.dynamics.size]
printed["bounds"] = list(report.planned.bound.values())

with tempfile.TemporaryDirectory() as out:
    fits["chain"].write_model(f"{out}/chain.yaml")
    table = hamid_jax.sweep(
        f"{out}/run",
        model_file=f"{out}/chain.yaml",
        estimator={"mine": means_of_parities},
        noise={"name": "shots", "shots": 100},
        dt=0.25,
        samples=4,
        trials=2,
        figures=False,
    )
printed["sweep"] = table[["parameter", "state", "trials", "mean"]].to_numpy().tolist()
print(json.dumps(printed, indent=1))
