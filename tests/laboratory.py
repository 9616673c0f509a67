"""A simulated laboratory of qubits that shares no code with the package: NumPy on density matrices.

It takes model files whose terms are written out, with a constant Hamiltonian.
"""

from functools import reduce

import numpy as np
import pandas as pd
from scipy.linalg import expm

_FACTORS = {
    "X": [[0, 1], [1, 0]],
    "Y": [[0, -1j], [1j, 0]],
    "Z": [[1, 0], [0, -1]],
    "N": [[0, 0], [0, 1]],
    "L": [[0, 1], [0, 0]],
}
_KETS = {"0": [1, 0], "1": [0, 1], "x+": [1, 1], "x-": [1, -1], "y+": [1, 1j], "y-": [1, -1j]}
_OUTCOMES = {"X": ("x+", "x-"), "Y": ("y+", "y-"), "Z": ("0", "1")}


def drawn(document, rng):
    return {
        name: rng.uniform(own["min"], own["max"]) for name, own in document["parameters"].items()
    }


def _ket(words):
    ket = reduce(np.kron, [np.array(_KETS[word], complex) for word in words])
    return ket / np.linalg.norm(ket)


class Laboratory:
    def __init__(self, document, values, rng):
        self.document, self.values, self.rng = document, dict(values), rng

    def _number(self, text, row):
        return eval(str(text), {"pi": np.pi}, self.values | row)

    def _matrix(self, operator, row):
        total = 0
        for product, text in ({operator: 1} if isinstance(operator, str) else operator).items():
            factors = [np.eye(2)] * self.document["qubits"]
            for word in product.split() if product != "I" else ():
                factors[int(word[1:]) - 1] = np.array(_FACTORS[word[0]])
            total = total + self._number(text, row) * reduce(np.kron, factors)
        return total

    def _evolved(self, state, row):
        ket = _ket(str(state).split())
        eye = np.eye(len(ket))
        hamiltonian = self._matrix(self.document.get("hamiltonian", {}), row) * np.ones(eye.shape)
        if not self.document.get("jumps"):
            energies, vectors = np.linalg.eigh(hamiltonian)
            ket = vectors @ (np.exp(-1j * energies * row["t"]) * (vectors.conj().T @ ket))
            return np.outer(ket, ket.conj())
        generator = -1j * (np.kron(hamiltonian, eye) - np.kron(eye, hamiltonian.T))
        for jump in self.document["jumps"]:
            c = self._matrix(jump["operator"], row)
            loss = (np.kron(c.conj().T @ c, eye) + np.kron(eye, (c.conj().T @ c).T)) / 2
            generator += self._number(jump["rate"], row) * (np.kron(c, c.conj()) - loss)
        return (expm(generator * row["t"]) @ np.outer(ket, ket.conj()).ravel()).reshape(eye.shape)

    def probability(self, row):
        (own,) = (e for e in self.document["experiments"] if row["channel"] in e["measure"])
        observable = self._matrix(own["measure"][row["channel"]], row)
        return np.trace(observable @ self._evolved(own["state"], row)).real.clip(0, 1)

    def outcomes(self, row):
        """The probabilities of a circuit's bitstrings."""
        pairs = [np.array([_ket([word]) for word in _OUTCOMES[letter]]) for letter in row["basis"]]
        kets = reduce(np.kron, pairs)
        p = ((kets.conj() @ self._evolved(row["state"], row)) * kets).sum(axis=1).real.clip(0)
        return p / p.sum()

    def information(self, row):
        """Fisher's, of one shot, by central differences."""

        def chances(name=None, step=0.0):
            moved = Laboratory(self.document, self.values, None)
            if name:
                moved.values[name] += step
            if "basis" in row:
                return moved.outcomes(row)
            return np.array([p := moved.probability(row), 1 - p])

        slopes = np.array([(chances(n, 1e-7) - chances(n, -1e-7)) / 2e-7 for n in self.values])
        return slopes / np.maximum(chances(), 1e-9) @ slopes.T

    def measure(self, plan):
        """The plan with its values, or as counts."""
        rows = plan.to_dict("records")
        if "channel" in plan:
            counts = self.rng.binomial(plan["shots"], [self.probability(row) for row in rows])
            return plan.assign(value=counts / plan["shots"])
        found, sites = [], self.document["qubits"]
        for row in rows:
            counts = self.rng.multinomial(row.pop("shots"), self.outcomes(row))
            found += [
                row | {"outcome": f"{k:0{sites}b}", "count": counts[k]}
                for k in np.flatnonzero(counts)
            ]
        return pd.DataFrame(found)


def risk(document, plan, targets, devices=96):
    """The rms bound of a plan with the prior's information, in units of the prior's deviations."""
    rng, bounds = np.random.default_rng(1), document["parameters"]
    widths = np.array([own["max"] - own["min"] for own in bounds.values()]) / 12**0.5
    chosen, variances = np.isin(list(bounds), targets or list(bounds)), []
    for _ in range(devices):
        device = Laboratory(document, drawn(document, rng), None)
        total = sum(row["shots"] * device.information(row) for row in plan.to_dict("records"))
        scaled = total * widths * widths[:, None] + np.eye(len(widths))
        variances.append(np.diag(np.linalg.inv(scaled))[chosen])
    return float(np.sqrt(np.mean(variances)))
