"""Rotating frames, three levels and confusion matrices, against QuTiP in the laboratory's frame."""

import itertools

import numpy as np
import pandas as pd
import pytest
import qutip
from scipy import stats

from hamid_jax import InputError, identify, simulate
from hamid_jax.api.export import Operators, to_qutip
from hamid_jax.api.fitted_model import FittedModel
from hamid_jax.model.model import load_model

TIMES, SPACING, TIGHT = (
    0.11 * np.arange(1, 9),
    31.0,
    {"atol": 1e-11, "rtol": 1e-10, "nsteps": 10**6},
)
A1, A2 = qutip.destroy(3) & qutip.qeye(2), qutip.qeye(3) & qutip.destroy(2)
N1, N2, X1, X2 = A1.dag() * A1, A2.dag() * A2, A1 + A1.dag(), A2 + A2.dag()
LABORATORY = 0.9 * N1 + 32 * N2 - 4 * A1.dag() ** 2 * A1**2 + 2.5 * (A1.dag() * A2 + A2.dag() * A1)
DEVICE = {
    "levels": [3, 2],
    "parameters": {"w1": {"value": 0.9}, "w2": {"value": 32}, "J": {"value": 2.5, "min": 0}},
    "hamiltonian": {"N1": "w1", "N2": "w2", "Ad1 Ad1 A1 A1": -4, "Ad1 A2": "J", "A1 Ad2": "J"},
    "jumps": [{"operator": "A2", "rate": 0.2}],
    "frame": {"N2": SPACING},
}
ON_ONE, ON_BOTH = {"A1": 2, "Ad1": 2}, {"A1": 2, "Ad1": 2, "X2": 1}
SEQUENCES = {
    "none": (None, lambda t: [(t, 0 * X1)]),
    "one drive": (
        [{"wait": "t", "drive": ON_ONE}, {"rotate": "X2", "angle": 1}, {"wait": 0.2}],
        lambda t: [(t, 2 * X1), (None, X2 / 2), (0.2, 0 * X1)],
    ),
    "repeats": (
        [{"repeat": 2, "steps": [{"wait": "t/2"}, {"rotate": "X2", "angle": 2}]}],
        lambda t: [(t / 2, 0 * X1), (None, X2)] * 2,
    ),
    "two drives": ([{"wait": "t", "drive": ON_BOTH}], lambda t: [(t, 2 * X1 + X2)]),
}
PLUS = (qutip.basis(3, 0) + qutip.basis(3, 1)).unit() & (
    qutip.basis(2, 0) + qutip.basis(2, 1)
).unit()


def in_the_frame(steps):
    """The state after steps that are given in the frame, each evolved in the laboratory."""
    rho, clock = PLUS.proj(), 0.0

    def turned(operator, time):
        turn = qutip.Qobj(np.diag(np.exp(-1j * SPACING * time * N2.diag())), dims=N2.dims)
        return turn * operator * turn.dag()

    for duration, drive in steps:
        if duration is None:
            pulse = (-1j * turned(drive, clock)).expm()
            rho = pulse * rho * pulse.dag()
        else:
            whole = qutip.QobjEvo(lambda time, drive=drive: LABORATORY + turned(drive, time))
            span = [clock, clock := clock + duration]
            rho = qutip.mesolve(whole, rho, span, [0.2**0.5 * A2], options=TIGHT).states[-1]
    return turned(rho, -clock)


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=[pytest.mark.slow] if k > 1 else []) for k, n in enumerate(SEQUENCES)],
)
def test_states_are_prepared_driven_and_measured_in_the_frame(name):
    sequence, steps = SEQUENCES[name]
    experiment = {"state": "x+ x+", "measure": {"x1": {"A1": 1, "Ad1": 1}, "x2": "X2"}}
    model = DEVICE | {"experiments": [experiment | ({"sequence": sequence} if sequence else {})]}
    exact = qutip.expect([X1, X2], [in_the_frame(steps(t)) for t in TIMES[::3]])
    np.testing.assert_allclose(simulate(model, times=TIMES[::3])[["x1", "x2"]].T, exact, atol=1e-6)


def test_the_export_to_qutip_is_in_the_frame_with_its_drives():
    sequence = [{"wait": 0.3, "drive": {"X2": "3*s"}}, {"wait": "t", "drive": ON_BOTH}]
    model = DEVICE | {
        "experiments": [{"state": "x+ x+", "measure": {"x": "X2"}, "sequence": sequence}]
    }
    fit = FittedModel.exactly(load_model(model).document, load_model(model).truth())
    hamiltonian, jumps = to_qutip(Operators(fit, None, None, None))
    rho = qutip.mesolve(hamiltonian, PLUS, [0, 0.5], jumps, options=TIGHT).states[-1]
    assert (rho - in_the_frame([(0.5, 0 * X1)])).norm() < 1e-6
    driven = to_qutip(Operators(fit, None, 0, 0.4))[0]
    for clock, drive in ((0.2, 0.6 * X2), (0.5, 2 * X1 + X2), (0.8, 0 * X1)):
        assert (driven(clock) - hamiltonian(clock) - drive).norm() < 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("coupling", [0, 2])
def test_a_wide_spacing_is_fitted_from_slow_samples(coupling):
    model = {
        "qubits": 2,
        "parameters": {"f1": {"value": 0.5}, "f2": {"value": 100.3}},
        "hamiltonian": {"N1": "2*pi*f1", "N2": "2*pi*f2", "L1 R2": coupling, "R1 L2": coupling},
        "frame": {"N2": "2*pi*100"},
        "experiments": [{"state": "x+ x+", "measure": {c: c for c in ("X1", "Y1", "X2", "Y2")}}],
    }
    fit = identify(simulate(model, dt=0.113, samples=60, sigma=0.02), model)
    assert (fit.status, fit.warnings) == ("ok", [])
    assert [own.value for own in fit.parameters.values()] == pytest.approx([0.5, 100.3], abs=2e-3)


CONFUSION = [[0.97, 0.02, 0.01], [0.06, 0.9, 0.04], [0.02, 0.1, 0.88]]
LEAKY = {
    "levels": [3, 2],
    "parameters": {"W": {"value": 2.0, "min": 0}, "g": {"value": 0.6, "min": 0}},
    "hamiltonian": {"A1": "W", "Ad1": "W", "E1_22": -3, "N1 X2": "g"},
    "readout": {"confusion": [CONFUSION, [[0.99, 0.01], [0.03, 0.97]]]},
    "experiments": [{"state": "0 0", "bases": ["ZZ", "YX"]}],
}


def leaky_probabilities(W, g, basis, t):
    hamiltonian = W * X1 - 3 * (qutip.basis(3, 2).proj() & qutip.qeye(2)) + g * N1 * X2
    ket = ((-1j * t * hamiltonian).expm() * qutip.basis([3, 2], [0, 0])).full().ravel()
    bras = np.eye(6)
    if basis == "YX":
        bras = np.kron([[1, -1j, 0], [1, 1j, 0], [0, 0, 2**0.5]], [[1, 1], [1, -1]]) / 2
    return np.abs(bras @ ket) ** 2 @ np.kron(*LEAKY["readout"]["confusion"])


def test_counts_of_three_levels_are_multinomial_with_their_confusion():
    rng, outcomes = np.random.default_rng(0), [f"{a}{b}" for a in range(3) for b in range(2)]
    circuits = list(itertools.product(["ZZ", "YX"], 2 * TIMES))
    drawn = [rng.multinomial(500, leaky_probabilities(2.0, 0.6, *each)) for each in circuits]
    rows = [
        ("0 0", *circuit, *pair)
        for circuit, counts in zip(circuits, drawn, strict=True)
        for pair in zip(outcomes, counts, strict=True)
    ]
    fit = identify(pd.DataFrame(rows, columns=["state", "basis", "t", "outcome", "count"]), LEAKY)
    W, g = fit.parameters.values()
    assert (fit.status, fit.warnings) == ("ok", [])
    assert max(abs(W.value - 2) / W.stderr, abs(g.value - 0.6) / g.stderr) < 3
    p = [leaky_probabilities(W.value, g.value, *each) for each in circuits]
    assert fit.log_likelihood == pytest.approx(stats.multinomial.logpmf(drawn, 500, p).sum())

    many = simulate(LEAKY, times=[0.3, 0.9], shots=10**9).query("basis == 'YX' and t == 0.9")
    shares = many.set_index("outcome")["count"][outcomes] / 1e9
    np.testing.assert_allclose(shares, leaky_probabilities(2.0, 0.6, "YX", 0.9), atol=1e-4)


def test_a_qubits_confusion_matrix_is_its_flips_in_either_orientation():
    def read(readout):
        model = {
            "qubits": 1,
            "parameters": {"w": {}},
            "hamiltonian": {"X1": "w"},
            "readout": readout,
        }
        model["experiments"] = [{"state": "0", "measure": {"z": "Z1"}}]
        return load_model(model).experiments[0].measure

    matrix = np.array([[0.75, 0.25], [0.125, 0.875]])
    assert read(matrix) == read({"confusion": [matrix.T]}) == read({"flip0": 0.25, "flip1": 0.125})
    with pytest.raises(InputError, match="do not add up to 1"):
        read([[0.9, 0.2], [0.2, 0.9]])
    with pytest.raises(InputError, match="must be diagonal"):
        load_model(LEAKY | {"frame": {"X2": 1}})
