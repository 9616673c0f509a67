"""Each method on what its paper claims of it."""

import json

import numpy as np
import pytest
from scipy.special import softmax

import hamid_jax
from bench.workload import Workload
from hamid_jax.data.design import Design
from hamid_jax.dynamics.dynamics import derive
from hamid_jax.errors import UnsupportedError
from hamid_jax.estimators.literature.derivative import Derivative
from hamid_jax.estimators.literature.ehrenfest import Ehrenfest
from hamid_jax.estimators.literature.esprit import Esprit
from hamid_jax.estimators.literature.local import Local
from hamid_jax.estimators.literature.smc import SequentialMonteCarlo
from hamid_jax.fit.problem import Problem
from hamid_jax.model.model import load_model
from hamid_jax.noise.shots import Shots
from tests.api.folders import identified
from tests.commands import ROOT
from tests.oracles import qutip_trace

TOMOGRAPHY = {
    "qubits": 1,
    "parameters": {
        "x": {"value": 0.9},
        "z": {"value": -1.4},
        "T1": {"value": 4.0, "min": 0},
        "g": {"value": 0.1, "min": 0},
    },
    "hamiltonian": {"X1": "x/2", "Y1": 0.2, "Z1": "z/2"},
    "jumps": [{"operator": "L1", "rate": "1/T1"}, {"operator": "Z1", "rate": "g"}],
    "experiments": [
        {"state": state, "measure": {f"x{k}": "X1", f"y{k}": "Y1", f"n{k}": "N1"}}
        for k, state in enumerate(["1", "x+", "y-"])
    ],
}
FRINGE = {
    "qubits": 1,
    "parameters": {"w": {"value": 2.6, "min": 0, "max": 3}},
    "hamiltonian": {"X1": "w/2"},
    "experiments": [{"state": "0", "measure": {"p": "N1"}}],
}
PEER = ROOT.parent / "shared" / "many-body" / "peer4-counts"


def error_of(estimator, document, times, source=None, **options):
    """The largest, on QuTiP's noiseless trace."""
    model = load_model(document)
    trace = qutip_trace(load_model(source or document).document, times, values_in(model))
    found = estimator(Problem(derive(model), Design(times)), **options)(trace[None])
    return np.abs(found.values[0] - model.truth()).max()


def values_in(model):
    return {each.name: each.value for each in model.parameters}


def test_the_error_of_slopes_falls_with_the_power_of_the_degree():
    for degree in (1, 3):
        coarse, fine = (
            error_of(Derivative, TOMOGRAPHY, dt * np.arange(8), degree=degree)
            for dt in (0.01, 0.005)
        )
        assert coarse / fine == pytest.approx(2**degree, rel=0.15)


def test_integrated_equations_hold_at_long_times_where_slopes_fail():
    times = 0.25 * np.arange(40)
    assert error_of(Ehrenfest, TOMOGRAPHY, times) < 1e-3
    assert error_of(Ehrenfest, TOMOGRAPHY, 3 + times) < 1e-3
    assert error_of(Derivative, TOMOGRAPHY, 3 + times) > 0.1


def lattice(fields):
    return {
        "qubits": 3,
        "graph": "chain",
        "parameters": {"w_i": {"value": fields}, "d_ij": {"value": [0.02, 0.03]}},
        "hamiltonian": {"Z_i": "w_i/2", "X_i X_j": "d_ij/2", "Y_i Y_j": "d_ij/2"},
        "experiments": [
            {"state": state, "measure": {f"x{k}_i": "X_i", f"y{k}_i": "Y_i"}}
            for k, state in enumerate(["x+ 0 0", "0 y+ 0", "0 0 x-"])
        ],
    }


def test_esprit_resolves_lines_closer_than_fouriers_limit_whatever_the_first_ramp():
    document, times = lattice([1.0, 1.04, 0.97]), 0.2 * np.arange(24)  # the limit is 1.3
    assert error_of(Esprit, document, times) < 1e-8
    late = document | {"experiments": [each | {"delay": 0.7} for each in document["experiments"]]}
    assert error_of(Esprit, document, times, source=late) < 1e-8


def test_the_particles_give_the_exact_posterior():
    work, grid = Workload(FRINGE, 12, 0.3), np.linspace(0, 3, 3001)
    noise = Shots(10**-0.5).prepare(work.forward, work.truth, work.clean)[0]
    traces = work.draw(noise, np.arange(4), 0)
    found = SequentialMonteCarlo(work.problem(likelihood=noise.likelihood()), 4000)(traces)
    p = np.clip(np.sin(np.outer(grid, work.times) / 2) ** 2, 1e-9, 1 - 1e-9)
    weights = softmax(
        10 * (traces[..., 0] @ np.log(p).T + (1 - traces[..., 0]) @ np.log(1 - p).T), 1
    )
    mean = weights @ grid
    deviation = np.sqrt(weights @ grid**2 - mean**2)
    assert (np.abs(found.values[:, 0] - mean) < 0.3 * deviation).all()
    np.testing.assert_allclose(found.stderr[:, 0], deviation, rtol=0.2)


def test_a_local_fit_is_at_the_bound_from_good_design_values_and_lost_from_poor_ones():
    near = FRINGE | {"parameters": {"w": {"value": 2.6, "min": 2, "max": 3.1}}}
    errors = []
    for document in (near, FRINGE):
        work = Workload(document, 64, 0.3)
        found = Local(work.problem())(work.traces(0.02, 16))
        assert (found.status == "ok").all()
        errors.append(work.rms(found.values, 0.02))
    assert errors[0] < 1.5 < 100 < errors[1]


@pytest.mark.parametrize(
    ("estimator", "document", "message"),
    [
        (Derivative, FRINGE, "first slopes that fix w"),
        (Ehrenfest, FRINGE, "commutators"),
        (Esprit, TOMOGRAPHY, "X and Y of every site"),
        (SequentialMonteCarlo, TOMOGRAPHY, "a `min` and a `max`"),
        (Local, TOMOGRAPHY, "design values"),
        (Derivative, TOMOGRAPHY | {"hamiltonian": {"X1": "x*z"}}, "linear in the parameters"),
        (Ehrenfest, TOMOGRAPHY | {"hamiltonian": {"X1": "x*clock + z"}}, "constant generator"),
    ],
)
def test_a_method_says_what_it_needs(estimator, document, message):
    with pytest.raises(UnsupportedError, match=message):
        estimator(Problem(derive(load_model(document)), Design(0.1 * np.arange(20))))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "document"),
    [
        ("derivative", TOMOGRAPHY),
        ("ehrenfest", TOMOGRAPHY),
        ("esprit", lattice([1.0, 2.0, -0.5])),
        ("smc", FRINGE),
        ("local", FRINGE | {"parameters": {"w": {"value": 2.6, "min": 2, "max": 3.1}}}),
    ],
)
def test_identify_takes_each(name, document):
    trace = hamid_jax.simulate(document, dt=0.1, samples=40, sigma=0.002)
    found = hamid_jax.identify(trace, document, estimator=name, effort="quick")
    assert found.routes == [name]
    for parameter, value in values_in(load_model(document)).items():
        assert (
            abs(found.parameters[parameter].value - value) < 6 * found.parameters[parameter].stderr
        )
        assert found.parameters[parameter].stderr < 0.2


@pytest.mark.slow
def test_ehrenfest_is_as_good_as_its_authors_code_on_their_data():
    if not PEER.is_dir():
        pytest.skip("the authors' data are not ours to distribute")
    truth = json.loads((PEER / "expected.json").read_text())["truth"]
    found = identified(PEER, "trace.csv.gz", "--estimator", "ehrenfest")["parameters"]
    errors = [found[name]["value"] - value for name, value in truth.items() if name[0] != "g"]
    assert np.sqrt(np.mean(np.square(errors))) < 0.3
