"""Independent references: QuTiP on full density matrices, and seeded random models."""

import math
import re
import warnings

import numpy as np
import scipy.linalg

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import qutip

_UP, _DOWN = qutip.basis(2, 0), qutip.basis(2, 1)
_LETTERS = {
    "X": qutip.sigmax(),
    "Y": qutip.sigmay(),
    "Z": qutip.sigmaz(),
    "L": _UP * _DOWN.dag(),
    "R": _DOWN * _UP.dag(),
}
_KETS = {"0": _UP, "1": _DOWN, "z+": _UP, "z-": _DOWN} | {
    word: (_UP + phase * _DOWN).unit()
    for word, phase in {"x+": 1, "x-": -1, "y+": 1j, "y-": -1j}.items()
}


def values_of(document):
    return {name: entry["value"] for name, entry in document["parameters"].items()}


def qutip_trace(document, times, values=None):
    """(samples, channels), by the exponential of QuTiP's Liouvillian."""
    n = document["qubits"]
    names = {"pi": math.pi, **(values or values_of(document))}

    def number(text):
        return eval(str(text).replace("^", "**"), {}, names)

    def operator(entry):
        total = 0 * qutip.qeye([2] * n)
        for string, coefficient in ({entry: 1} if isinstance(entry, str) else entry).items():
            factors = [qutip.qeye(2)] * n
            for letter, qubit in re.findall(r"([XYZLR])(\d+)", string):
                factors[int(qubit) - 1] = _LETTERS[letter]
            total += number(coefficient) * qutip.tensor(factors)
        return total

    jumps = [
        math.sqrt(number(j["rate"])) * operator(j["operator"]) for j in document.get("jumps", [])
    ]
    liouvillian = qutip.liouvillian(operator(document["hamiltonian"]), jumps).full()
    gaps = np.diff(times, prepend=0.0)
    steps = {gap: scipy.linalg.expm(liouvillian * gap) for gap in set(gaps)}
    columns = []
    for experiment in document["experiments"]:
        words = experiment["state"].split()
        rho = qutip.tensor([qutip.qeye(2) / 2 if w == "mixed" else _KETS[w].proj() for w in words])
        state, states = qutip.operator_to_vector(rho).full()[:, 0], []
        for gap in gaps:
            states.append(state := steps[gap] @ state)
        for entry in experiment["measure"].values():
            row = qutip.operator_to_vector(operator(entry)).full()[:, 0].conj()
            columns.append((np.array(states) @ row).real)
    return np.column_stack(columns)


def random_model(seed, qubits=None):
    """1–3 qubits; odd seeds are open. Some have known terms, or unknown contrast and offset."""
    rng = np.random.default_rng(seed)
    n = qubits or 1 + seed // 2 % 3
    parameters, hamiltonian, jumps = {}, {}, []

    def letter():
        return str(rng.choice(list("XYZ")))

    strings = [f"{letter()}{q + 1}" for q in range(n)]
    strings += [f"{letter()}{q + 1} {letter()}{q + 2}" for q in range(n - 1)]
    for _ in range(rng.integers(0, 3)):
        sites = sorted(rng.choice(n, rng.integers(1, min(n, 2) + 1), replace=False))
        strings.append(" ".join(f"{letter()}{q + 1}" for q in sites))
    for k, string in enumerate(dict.fromkeys(strings)):
        value = round(float(rng.uniform(0.6, 3.0)), 3)
        if k and rng.random() < 0.12:
            hamiltonian[string] = value / 2
            continue
        positive = rng.random() < 0.5
        sign = 1 if positive else int(rng.choice([-1, 1]))
        parameters[f"h{k}"] = {"value": sign * value} | ({"min": 0} if positive else {})
        hamiltonian[string] = f"h{k}/2"
    for k in range(rng.integers(1, 3) if seed % 2 else 0):
        parameters[f"g{k}"] = {"value": round(float(rng.uniform(0.02, 0.15)), 3), "min": 0}
        string = f"{rng.choice(list('ZLLX'))}{rng.integers(n) + 1}"
        jumps.append({"operator": string, "rate": f"g{k}"})
    calibrated = rng.random() < 0.75
    if not calibrated:
        parameters["contrast"] = {"value": round(float(rng.uniform(0.7, 1.0)), 3), "min": 0}
        parameters["offset"] = {"value": round(float(rng.uniform(-0.1, 0.1)), 3)}
    experiments = []
    for e in range(rng.integers(1, 3)):
        state = " ".join(rng.choice(["0", "1", "x+", "x-", "y+", "y-"], n))
        measured = dict.fromkeys(f"{letter()}{rng.integers(n) + 1}" for _ in range(2))
        measure = {
            f"e{e}{string}": string if calibrated else {"I": "offset", string: "contrast"}
            for string in measured
        }
        experiments.append({"state": state, "measure": measure})
    return {
        "qubits": n,
        "parameters": parameters,
        "hamiltonian": hamiltonian,
        "jumps": jumps,
        "experiments": experiments,
    }
