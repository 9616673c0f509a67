"""Independent references: QuTiP on full density matrices, and seeded random models."""

import functools
import math
import re
import warnings

import numpy as np
import scipy.linalg

from hamid_jax.forward.clusters import ClusterModel

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import qutip

_EQUATOR = {"x+": 1, "x-": -1, "y+": 1j, "y-": -1j}
_FUNCTIONS = {name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos")}


def values_of(document):
    return {name: entry["value"] for name, entry in document["parameters"].items()}


def _factor(name, levels, digits):
    if name == "E":
        return qutip.projection(levels, int(digits[0]), int(digits[1]))
    if name.startswith("S"):
        return qutip.jmat((levels - 1) / 2, name[1])
    return {
        "X": qutip.sigmax(),
        "Y": qutip.sigmay(),
        "Z": qutip.sigmaz(),
        "N": qutip.num(levels),
        **dict.fromkeys(["A", "L"], qutip.destroy(levels)),
        **dict.fromkeys(["Ad", "R"], qutip.create(levels)),
    }[name]


def _site_state(word, levels, error):
    if word == "mixed":
        return qutip.qeye(levels) / levels
    if word in _EQUATOR:
        pure = (qutip.basis(levels, 0) + _EQUATOR[word] * qutip.basis(levels, 1)).unit().proj()
    else:
        pure = qutip.basis(levels, int({"z+": 0, "z-": 1}.get(word, word))).proj()
    return (1 - error) * pure + error * (qutip.qeye(levels) - pure)


class Reference:
    """A model document in QuTiP's terms, at given values of its parameters and settings."""

    def __init__(self, document, values):
        self.document, self.names = document, {"pi": math.pi, **_FUNCTIONS, **values}
        self.levels = document.get("levels") or [2] * document["qubits"]

    def number(self, text, t=0.0):
        return eval(str(text).replace("^", "**"), {}, {"t": t} | self.names)

    def terms(self, entry):
        for string, coefficient in ({entry: 1} if isinstance(entry, str) else entry).items():
            factors = [qutip.qeye(count) for count in self.levels]
            for name, site, digits in re.findall(r"([A-Z][a-z]?)(\d+)_?(\d*)", string):
                factors[int(site) - 1] *= _factor(name, self.levels[int(site) - 1], digits)
            yield coefficient, qutip.tensor(factors)

    def operator(self, entry):
        terms = (self.number(text) * matrix for text, matrix in self.terms(entry))
        return sum(terms, 0 * qutip.qeye(self.levels))

    def liouvillian(self):
        total = qutip.liouvillian(self.operator(self.document.get("hamiltonian", {})))
        for jump in self.document.get("jumps", []):
            dissipator = qutip.lindblad_dissipator(self.operator(jump["operator"]))
            total += self.number(jump["rate"]) * dissipator
        return total.full()

    def state(self, experiment):
        state, error = experiment["state"], self.number(experiment.get("preparation_error", 0))
        rho = 0
        for words, weight in (state if isinstance(state, dict) else {state: 1}).items():
            sites = zip(str(words).split(), self.levels, strict=True)
            rho += self.number(weight) * qutip.tensor([_site_state(*s, error) for s in sites])
        return qutip.operator_to_vector(rho).full()[:, 0]


def qutip_trace(document, times, values=None):
    """(samples, channels), by the exponential of QuTiP's Liouvillian."""
    columns, gaps = [], np.diff(times, prepend=0.0)
    for experiment in document["experiments"]:
        given = values_of(document) if values is None else values
        reference = Reference(document, given | experiment.get("settings", {}))
        liouvillian = reference.liouvillian()
        steps = {gap: scipy.linalg.expm(liouvillian * gap) for gap in set(gaps)}
        state, states = reference.state(experiment), []
        if delay := reference.number(experiment.get("delay", 0)):
            state = scipy.linalg.expm(liouvillian * delay) @ state
        for gap in gaps:
            states.append(state := steps[gap] @ state)
        for entry in experiment["measure"].values():
            total = 0
            for text, matrix in reference.terms(entry):
                row = qutip.operator_to_vector(matrix.dag()).full()[:, 0].conj()
                total += reference.number(text, times) * (np.array(states) @ row)
            columns.append(total.real)
    return np.column_stack(columns)


def one_excitation_trace(document, times):
    """The same at even times, for qubits that never hold two excitations, by cutting the matrices.

    Also returns the fastest frequency of a coherence with the vacuum.
    """
    reference, n = Reference(document, values_of(document)), document["qubits"]
    kept = [0, *(1 << k for k in range(n))]

    def cut(entry):
        return qutip.Qobj(reference.operator(entry).to("CSR").data.as_scipy()[kept][:, kept])

    jumps = [
        math.sqrt(reference.number(jump["rate"])) * cut(jump["operator"])
        for jump in document.get("jumps", [])
    ]
    hamiltonian, columns = cut(document["hamiltonian"]), []
    step = scipy.linalg.expm(qutip.liouvillian(hamiltonian, jumps).full() * (times[1] - times[0]))
    for experiment in document["experiments"]:
        sites = [
            [1, _EQUATOR[w]] if w in _EQUATOR else np.eye(2)[int(w)]
            for w in experiment["state"].split()
        ]
        ket = qutip.Qobj(functools.reduce(np.kron, sites)[kept]).unit()
        states = [qutip.operator_to_vector(ket.proj()).full()[:, 0]]
        for _ in times[1:]:
            states.append(step @ states[-1])
        for entry in experiment["measure"].values():
            row = qutip.operator_to_vector(cut(entry)).full()[:, 0].conj()
            columns.append((np.array(states) @ row).real)
    return np.column_stack(columns), np.abs(
        hamiltonian.eigenenergies() - hamiltonian[0, 0].real
    ).max()


def qutip_derivatives(document, times):
    """(parameters, samples, channels), by central differences of order 8: good to about 1e-12."""
    values, step, rows = values_of(document), 4e-3, []
    for name, value in values.items():
        rows.append(0)
        for k, weight in enumerate([4 / 5, -1 / 5, 4 / 105, -1 / 280], 1):
            up, down = (
                qutip_trace(document, times, values | {name: value + s * k * step}) for s in (1, -1)
            )
            rows[-1] += weight * (up - down) / step
    return np.array(rows)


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


def linearized(forward, theta, method=None):
    """A forward model's trace, and its derivatives as (parameters, samples, channels). Those of
    clusters are central differences, good to about 1e-8."""
    if isinstance(forward, ClusterModel):
        method, exact = method or forward.predict(theta, 0.0).method, forward.resolved(theta, 1e9)
        steps = 1e-4 * np.maximum(np.abs(theta), np.abs(theta).mean() or 1.0)
        trace, up = exact.changes(theta, steps, method)
        jacobian = (up - exact.changes(theta, -steps, method)[1]).toarray() / (2 * steps)
    else:
        trace, jacobian = forward.linearize(theta)
    return trace, jacobian.T.reshape(len(theta), *trace.shape)
