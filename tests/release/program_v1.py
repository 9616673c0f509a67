"""A user's program, written against release 1.0 (f93f93f). Never edit it to suit a later release.

It prints what it finds as JSON. `program_v1.json` is what it printed then.
"""

import json
import tempfile

import numpy as np

import hamid_jax

ODD_NAMES = {
    "qubits": 2,
    "parameters": {"t": {"value": 1.1}, "exp": {"value": 0.7, "min": 0}, "N1": {"value": 0.05}},
    "hamiltonian": {
        "Z1": "t/2",
        "X1 X2": "exp^2 - t*exp/4",
        "Y2": "2*pi*0.1",
        "L1 R2": 0.2,
        "R1 L2": 0.2,
    },
    "jumps": [{"operator": {"L1": 1, "Z2": "exp"}, "rate": "N1"}],
    "experiments": [
        {"state": "y- mixed", "measure": {"a": {"I": "N1", "X1": "t"}}},
        {"state": "z- x+", "measure": {"b": "Z1 Y2"}},
    ],
}


def first_samples(problem, scale=1.0):
    assert len(problem.lower) == len(problem.upper) == len(problem.names)
    shape = problem.predict(np.ones(len(problem.names))).shape
    assert shape == (len(problem.times), len(problem.channels))

    def estimate(traces):
        assert type(traces) is np.ndarray
        values = scale * traces[:, 1:6, 0]
        return hamid_jax.Estimates(values, np.full(len(values), "ok"), np.ones(values.shape))

    return estimate


model, printed = "examples/ramsey.yaml", {}
checked = hamid_jax.check(model, sigma=0.02, dt=25.0, samples=300)
printed["check"] = [checked.order, checked.nyquist_dt, *checked.planned.bound.values()]
printed["check's names"] = [checked.accessible_set, checked.identifiable, checked.sign_ambiguities]
for name, source in {"odd": ODD_NAMES, "open": "examples/open.yaml"}.items():
    printed[name] = hamid_jax.simulate(source, times=[0.0, 0.4, 1.7]).to_numpy().tolist()
printed["default step"] = hamid_jax.simulate(model).t[1]

trace = hamid_jax.simulate(model, dt=25.0, samples=300, sigma=0.02, seed=3)
printed["noise"] = trace.signal[:4].tolist()
found = hamid_jax.identify(trace.assign(e=0.02), model, time="t", errors=["e"], estimator="ml")
printed["status"] = [found.status, found.unidentifiable, found.alternatives, found.warnings]
printed["values"] = [each.value for each in found.parameters.values()]
printed["errors"] = [each["stderr"] for each in found.to_dict()["parameters"].values()]
printed["fit"] = [found.order, found.residual_rms, *found.fitted.shape]

with tempfile.TemporaryDirectory() as out:
    hamid_jax.sweep(
        out,
        estimator={"mine": {"_target_": first_samples, "scale": 2.0}},
        noise={"name": "shots", "shots": 100},
        model={"name": "xx", "disorder": 0.1, "seed": 4},
        dt=[0.05, 0.1],
        n=3,
        trials=40,
        seed=7,
        workers=1,
        figures=False,
    )
    table = hamid_jax.rebuild_report(out, figures=False)
printed["sweep"] = (
    table[["truth", "mean", "std", "robust_std", "crb", "failed"]].to_numpy().tolist()
)

try:
    hamid_jax.simulate(model, sigma=-1)
except hamid_jax.InputError:
    print(json.dumps(printed))
