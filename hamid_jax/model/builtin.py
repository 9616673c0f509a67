"""The built-in models, as model documents. Each has a config in `conf/model/`."""

from typing import Any

import numpy as np

from hamid_jax.errors import InputError, number

FIELDS = (1.3, 2.4, 1.7)
COUPLINGS = (4.3, 5.2)


def xx(n: int, disorder: float = 0.0, seed: int = 0) -> dict[str, Any]:
    """The paper's chain."""
    return _chain(n, disorder, seed, fields={}, couple="XY", state="y+", rest="0")


def xx_no_field(n: int, disorder: float = 0.0, seed: int = 0) -> dict[str, Any]:
    if n < 2:
        raise InputError("a chain without fields has no parameter at n=1; use n=2 or more")
    return _chain(n, disorder, seed, fields=None, couple="XY", state="x+", rest="0")


def ising(n: int, disorder: float = 0.0, seed: int = 0) -> dict[str, Any]:
    """Transverse-field Ising. Its trace depends on no sign, so all parameters are positive."""
    # Where couplings exceed fields, an edge mode's frequency falls exponentially with n and no
    # trace resolves it. Doubled fields and halved couplings keep the chain paramagnetic.
    document = _chain(n, disorder, seed, fields={"min": 0}, couple="X", state="x+", rest="mixed")
    for name, entry in document["parameters"].items():
        entry["value"] *= 2.0 if name.startswith("w") else 0.5
    return document


def _chain(
    n: int,
    disorder: float,
    seed: int,
    *,
    fields: dict[str, float] | None,
    couple: str,
    state: str,
    rest: str,
) -> dict[str, Any]:
    disorder = number("model.disorder", disorder, least=0, most=0.99)
    seed = int(number("model.seed", seed, least=0, whole=True))
    # One row a site, so that a longer chain extends a shorter one.
    factors = 1 + disorder * np.random.default_rng(seed).uniform(-1, 1, (n, 2))
    parameters, hamiltonian = {}, {}
    for k in range(n if fields is not None else 0):
        parameters[f"w{k + 1}"] = {"value": FIELDS[k % 3] * float(factors[k, 0]), **(fields or {})}
        hamiltonian[f"Z{k + 1}"] = f"w{k + 1}/2"
    for k in range(n - 1):
        parameters[f"d{k + 1}"] = {"value": COUPLINGS[k % 2] * float(factors[k, 1]), "min": 0}
        hamiltonian |= {f"{axis}{k + 1} {axis}{k + 2}": f"d{k + 1}/2" for axis in couple}
    experiment = {"state": " ".join([state] + [rest] * (n - 1)), "measure": {"sx": "X1"}}
    return {
        "qubits": n,
        "parameters": parameters,
        "hamiltonian": hamiltonian,
        "experiments": [experiment],
    }
