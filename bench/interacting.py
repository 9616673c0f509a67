"""Fits of interacting chains: whole commands as they grow, and one beside dynamiqs."""

import json
import tempfile
from pathlib import Path

import numpy as np

import hamid_jax
from bench.timing import command, timed
from hamid_jax.model.interacting import xxz
from hamid_jax.model.model import load_model

_SAMPLING = {"dt": 0.15, "samples": 11, "shots": 1000}
_GOOD_START = 0.05  # off the truth, as last week's calibration would be


def with_jumps(document: dict) -> dict:
    rng, n = np.random.default_rng(0), document["qubits"]
    rates = {
        f"{name}_i": {"min": 0, "value": rng.uniform(0.02, 0.1, n).tolist()}
        for name in ("loss", "dephasing")
    }
    jumps = [{"operator": "L_i", "rate": "loss_i"}, {"operator": "Z_i", "rate": "dephasing_i/2"}]
    return document | {"parameters": document["parameters"] | rates, "jumps": jumps}


def whole_fit(n: int, jumps: bool = False, **sampling: float) -> dict:
    """With an empty cache of kernels, from a long table."""
    document = xxz(n, disorder=0.3)
    document = with_jumps(document) if jumps else document
    truth = {p.name: p.value for p in load_model(document).parameters}
    with tempfile.TemporaryDirectory() as folder:
        data, model = Path(folder, "data.csv"), Path(folder, "model.yaml")
        hamid_jax.simulate(document, long=True, **_SAMPLING | sampling).to_csv(data, index=False)
        model.write_text(json.dumps({k: v for k, v in document.items() if k != "experiments"}))
        cost, printed = command(folder, "identify", str(data), "--model", str(model), "--json")
    found = json.loads(printed)
    scores = [
        (own["value"] - truth[name]) / own["stderr"] for name, own in found["parameters"].items()
    ]
    return {
        "Chain": f"{n} qubits" + ", with loss and dephasing" * jumps,
        "Unknowns": len(truth),
        "Status": found["status"],
        "Rms error ÷ stderr": float(np.sqrt(np.mean(np.square(scores)))),
        "Wall s": cost.wall,
        "CPU s": cost.cpu,
        "Peak MB": cost.result / 2**20,
    }


def interacting(_: str) -> list[dict]:
    return [*map(whole_fit, (50, 100, 500, 1000)), whole_fit(156, jumps=True, dt=0.1)]


def versus_dynamiqs(_: str) -> list[dict]:
    """Each is the best of three calls that compile nothing."""
    document = xxz(10, disorder=0.3, states=4)
    data = hamid_jax.simulate(document, **_SAMPLING)
    truth = np.array([entry["value"] for entry in document["parameters"].values()])
    ours = timed(lambda: hamid_jax.identify(data, document, shots=_SAMPLING["shots"]), repeats=4)
    start = truth * (1 + _GOOD_START * np.random.default_rng(0).normal(size=len(truth)))
    theirs = timed(_dynamiqs_fit(document, data.to_numpy(), start), repeats=3)
    values = np.array([own.value for own in ours.result.parameters.values()])
    return [
        {
            "Fit": name,
            "Rms error": float(np.sqrt(np.mean((found - truth) ** 2))),
            "CPU s": cost.cpu,
            "Times as long": cost.cpu / ours.cpu,
        }
        for name, cost, found in (
            ("hamid-jax, with no start", ours, values),
            ("dynamiqs with optimistix, from 5% off", theirs, theirs.result),
        )
    ]


def _dynamiqs_fit(document: dict, table: np.ndarray, start: np.ndarray):
    """Compiled, with sparse operators, all states in one batch and forward derivatives. Its
    tolerances are as loose as leaves the estimate within a tenth of its error."""
    import dynamiqs as dq
    import jax
    import jax.numpy as jnp
    import optimistix as optx

    n, names = document["qubits"], list(document["parameters"])
    paulis = {"X": dq.sigmax(), "Y": dq.sigmay(), "Z": dq.sigmaz()}
    root = 0.5**0.5
    kets = {
        "0": (1, 0),
        "1": (0, 1),
        "x+": (root, root),
        "x-": (root, -root),
        "y+": (root, 1j * root),
        "y-": (root, -1j * root),
    }

    def operator(product: str):
        factors = {int(word[1:]): paulis[word[0]] for word in product.split()}
        return dq.tensor(*(factors.get(site, dq.eye(2)) for site in range(1, n + 1)))

    terms = [
        (names.index(name), operator(product)) for product, name in document["hamiltonian"].items()
    ]
    observables = [operator(product) for product in document["experiments"][0]["measure"].values()]
    states = dq.stack(
        [
            dq.tensor(
                *(
                    dq.asqarray(jnp.array(kets[word], complex)[:, None])
                    for word in each["state"].split()
                )
            )
            for each in document["experiments"]
        ]
    )

    def residual(theta, _):
        first, *rest = (theta[k] * term for k, term in terms)
        found = dq.sesolve(
            sum(rest, first),
            states,
            table[:, 0],
            exp_ops=observables,
            method=dq.method.Tsit5(rtol=1e-4, atol=1e-5),
            gradient=dq.gradient.Forward(),
            save_states=False,
            progress_meter=False,
        )
        return found.expects.real.reshape(-1, len(table)).T - table[:, 1:]

    solver = optx.LevenbergMarquardt(rtol=1e-2, atol=1e-3)
    fit = (
        jax.jit(lambda theta: optx.least_squares(residual, solver, theta).value)
        .lower(jnp.array(start))
        .compile()
    )
    return lambda: np.asarray(fit(jnp.array(start)))
