"""Coverage of predictions, and of fits with a prior, over drawn devices on each route."""

import sys

import numpy as np

import hamid_jax
from bench.measure import markdown
from bench.verdicts import ROUTES, SHOTS, STEP, clusters_alone, drawn_values, model_of, with_values
from hamid_jax.device.placement import on_device

DEVICES = 200
_FEW_SHOTS = 30  # so that the prior and the data weigh about the same
_PRIOR = 0.03  # its deviation


def route(name: str, devices: int = DEVICES) -> dict:
    chosen = ROUTES[name]
    if name == "clusters":
        chosen = chosen._replace(samples=3)
    document, rng = model_of(chosen, "a right model"), np.random.default_rng(0)
    times = STEP * np.arange(1, chosen.samples + 1)
    means = drawn_values(document, "a right model", rng)
    priors = {
        n: document["parameters"][n] | {"prior": {"normal": [x, _PRIOR]}} for n, x in means.items()
    }
    unmeasured = [{"state": "x+ 1 y+ ...", "measure": {"c": "X1 Z2"}}]
    if chosen.qubits == 2:
        unmeasured[0]["state"] = "x+ 1"
    covered, informed, flagged, methods = [], [], np.zeros(2, int), set()
    for seed in range(devices):
        values = {n: x + _PRIOR * rng.normal() for n, x in means.items()}
        truth, fits = with_values(document, values), []
        for model, shots in ((document, SHOTS), (document | {"parameters": priors}, _FEW_SHOTS)):
            data = hamid_jax.simulate(truth, times=times, shots=shots, seed=seed)
            own = None if chosen.bitstrings else shots
            with clusters_alone():
                fits.append(hamid_jax.identify(data, model, shots=own, effort="quick"))
        flagged += [fit.status != "ok" for fit in fits]
        methods.add(fits[0].method and fits[0].method.name)
        with clusters_alone():
            found = fits[0].predict(times, experiments=unmeasured).drop_duplicates("t")
        exact = hamid_jax.simulate(truth | {"experiments": unmeasured}, times=times)["c"].to_numpy()
        covered += list((found["low"] <= exact) & (exact <= found["high"]))
        informed += [
            v.interval[0] <= values[n] <= v.interval[1] for n, v in fits[1].parameters.items()
        ]
    print(name, methods, file=sys.stderr)
    return {
        "Route": name,
        "Devices": devices,
        "Predictions cover, %": 100 * float(np.mean(covered)),
        "Not `ok`": int(flagged[0]),
        "Fits with a prior cover, %": 100 * float(np.mean(informed)),
        "Of those, not `ok`": int(flagged[1]),
    }


def main(*chosen: str) -> None:
    """All routes, or the `chosen` ones, each as ROUTE or ROUTE:DEVICES."""
    with on_device("auto"):
        pairs = (each.partition(":") for each in chosen or ("means", "counts", "clusters"))
        print(markdown([route(name, int(count or DEVICES)) for name, _, count in pairs]))
