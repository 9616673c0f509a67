"""Seeded random models with sequences, and their traces by QuTiP's own solvers."""

import itertools
import re

import numpy as np
import scipy.linalg
from numpy.polynomial import hermite_e, legendre

from tests.oracles import Reference, qutip, values_of

_ENVELOPES = {
    "gaussian": lambda x, c, w: np.exp(-(((x - c) / w) ** 2) / 2),
    "drag": lambda x, c, w: -(x - c) / w**2 * np.exp(-(((x - c) / w) ** 2) / 2),
    "flattop": lambda x, d, r: np.sin(np.pi / 2 * np.clip(min(x, d - x) / r, 0, 1)) ** 2,
}
# So tight that differences of traces give derivatives, also across a kink.
_SOLVER = {"atol": 1e-15, "rtol": 1e-14, "nsteps": 10**6, "method": "dop853"}


def _waveform(entry, number):
    times, values = ([number(x) for x in entry[key]] for key in ("times", "values"))
    if entry.get("between") == "step":
        return lambda x: values[max(np.searchsorted(times, x, "right") - 1, 0)]
    return lambda x: np.interp(x, times, values)


class _Shot(Reference):
    """With one value of each variable that is averaged over."""

    def __init__(self, document, values, options):
        super().__init__(document, _ENVELOPES | values)
        self._options, self._known = options, {}
        for name, entry in document.get("waveforms", {}).items():
            self.names[name] = _waveform(entry, self.number)

    def propagator(self, steps, t, time_grid):
        """With the clock at its end."""
        total = np.eye(np.prod(self.levels) ** 2)
        for step in steps:
            for _ in range(round(self.number(step.get("repeat", 1), t))):
                own, time_grid = (
                    self.propagator(step["steps"], t, time_grid)
                    if "repeat" in step
                    else self._step(step, t, time_grid)
                )
                total = own @ total
        return total, time_grid

    def _step(self, step, t, time_grid):
        if "rotate" in step:
            if (key := (repr(step), self.number(step["angle"], t))) not in self._known:
                u = (-0.5j * key[1] * self.operator(step["rotate"])).expm()
                self._known[key] = qutip.to_super(u).full()
            return self._known[key], time_grid
        if repr(step) not in self._known:
            self._known[repr(step)] = self._terms_of(step)
        terms = self._known[repr(step)]
        duration, words = (
            self.number(step["wait"], t),
            set(re.findall(r"\w+", repr([c for c, _ in terms]))),
        )
        key = (repr(step), duration, t * ("t" in words), time_grid * ("clock" in words))
        if key not in self._known:
            self._known[key] = self._evolved(terms, duration, t, time_grid, words & {"s", "clock"})
        return self._known[key], time_grid + duration

    def _terms_of(self, step):
        entries = (self.document.get("hamiltonian", {}), step.get("drive", {}))
        terms = [(c, qutip.liouvillian(m)) for entry in entries for c, m in self.terms(entry)]
        for jump in self.document.get("jumps", []):
            terms.append((jump["rate"], qutip.lindblad_dissipator(self.operator(jump["operator"]))))
        return terms

    def _evolved(self, terms, duration, t, time_grid, is_timed):
        def coefficient(text):
            code, names = compile(str(text).replace("^", "**"), "", "eval"), self.names | {"t": t}
            return lambda s: eval(code, names, {"s": s, "clock": time_grid + s})

        zero = 0 * qutip.to_super(qutip.qeye(self.levels))
        if not (is_timed and duration):
            total = sum((coefficient(c)(0.0) * matrix for c, matrix in terms), zero)
            return scipy.linalg.expm(total.full() * duration)
        generator = qutip.QobjEvo([zero, *([matrix, coefficient(c)] for c, matrix in terms)])
        options = self._options | {"max_step": duration / 8}
        return qutip.propagator(generator, duration, options=options).full()


def _shots(document, values, nodes):
    """Each shot's weight and values, by Gauss's rules."""
    number, each = Reference(document, values).number, []
    for name, entry in document.get("average", {}).items():
        ((kind, pair),) = entry.items()
        a, b = map(number, pair)
        x, w = (hermite_e.hermegauss if kind == "normal" else legendre.leggauss)(nodes)
        x = a + b * x if kind == "normal" else a + (b - a) * (1 + x) / 2
        each.append([(weight, {name: value}) for weight, value in zip(w / w.sum(), x, strict=True)])
    for choice in itertools.product(*each):
        yield np.prod([w for w, _ in choice]), {k: v for _, own in choice for k, v in own.items()}


def sequence_trace(document, times, values=None, nodes=24, **options):
    """(samples, channels)."""
    values, columns = values_of(document) if values is None else values, []
    for experiment in document["experiments"]:
        known, total = values | experiment.get("settings", {}), 0.0
        for weight, drawn in _shots(document, known, nodes):
            shot = _Shot(document, known | drawn, _SOLVER | options)
            steps, first = experiment.get("sequence", [{"wait": "t"}]), shot.state(experiment)
            late = shot.number(experiment.get("delay", 0))
            states = np.array([shot.propagator(steps, t + late, 0.0)[0] @ first for t in times])
            total += weight * np.array(
                [
                    sum(
                        shot.number(text, times)
                        * (states @ qutip.operator_to_vector(matrix.dag()).full()[:, 0].conj())
                        for text, matrix in shot.terms(entry)
                    )
                    for entry in experiment["measure"].values()
                ]
            )
        columns += list(total.real)
    return np.column_stack(columns)


def random_sequence_model(seed):
    """Any nesting of any steps, on a qubit, a qutrit or two qubits. Odd seeds have jumps."""
    rng = np.random.default_rng(seed)
    levels = [[2], [3], [2, 2]][seed % 3]
    operators = {1: ["Sx1", "Sy1", "N1"], 2: ["X1", "Y2", "Z1 Z2", "X1 X2", "N2"]}[len(levels)]

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def step(depth):
        kind = pick("wait", "drive", "drive", "rotate", *["repeat"] * (depth < 2))
        if kind == "rotate":
            return {"rotate": pick(*operators), "angle": pick("pi/2", "pi + a", "b*(t - 2)")}
        if kind == "repeat":
            steps = [step(depth + 1) for _ in range(2)]
            return {"repeat": pick(2, 3, "t") if depth == 0 else 2, "steps": steps}
        wait = {"wait": pick(0.4, "t/5", "w", "w + t/7")}
        shape = pick(
            "a",
            "b*t/3",
            "3*a*gaussian(s, 0.2, w/4)",
            "drag(s, 0.2, 0.1)*t/20",
            "b*cos(5*clock + a)",
            "W(s)",
            "a*min(s/w, 1, 3 - 4*s)",
            "2*flattop(s, 0.4, w/3)",
            "abs(clock - b)",
        )
        return wait | {"drive": {pick(*operators): shape}} if kind == "drive" else wait

    values = {"a": rng.uniform(0.4, 1), "b": rng.uniform(0.5, 1.5), "w": rng.uniform(0.3, 0.5)}
    sequence = [step(0), {"wait": "t/4", "drive": {operators[0]: pick("a", "W(clock)")}}, step(0)]
    document = {
        "levels": levels,
        "parameters": {name: {"value": value} for name, value in values.items()},
        "waveforms": {"W": {"times": [0, 0.13, 0.31, 0.9], "values": [0, "b", 1.5, "a*b"]}},
        "hamiltonian": {pick(*operators): "a", operators[2]: pick(0.7, "b", "b*exp(-clock)")}
        | {pick(*operators[:2]): "w"},
        "experiments": [
            {
                "state": " ".join(pick("0", "x+", "y-", "1") for _ in levels),
                "sequence": sequence,
                "measure": {"x": operators[0], "n": {"N1": "b", "I": "a"}},
            }
        ],
    }
    if seed % 2:
        rate = pick("a/5", "w*exp(-clock)")
        document["jumps"] = [{"operator": "A1", "rate": rate}, {"operator": "N1", "rate": 0.1}]
    return document
