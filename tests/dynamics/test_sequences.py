import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import expm

import hamid_jax
from hamid_jax.data.design import Design
from hamid_jax.dynamics.averages import averaged, ladder_of
from hamid_jax.dynamics.clusters.method import Method
from hamid_jax.dynamics.dynamics import derive, without_matrices
from hamid_jax.forward.clusters import ClusterModel
from hamid_jax.forward.compiled import CompiledModel
from hamid_jax.model.interacting import xxz
from hamid_jax.model.model import load_model
from tests.oracles import linearized, values_of
from tests.sequences import random_sequence_model, sequence_trace

TIMES = np.array([0.0, 1, 2, 5])
slow = pytest.mark.slow


def assert_as_qutip(document, trace, jacobian, times=TIMES, tolerance=1e-7, **options):
    """The derivatives along one random direction, by central differences of the fourth order."""
    values, step = values_of(document), 1e-3
    direction = np.random.default_rng(0).uniform(0.5, 1, len(values))

    def at(shift):
        moved = np.array(list(values.values())) + shift * step * direction
        return sequence_trace(document, times, dict(zip(values, moved, strict=True)), **options)

    assert np.abs(trace - at(0)).max() < tolerance
    slope = (8 * (at(0.5) - at(-0.5)) - (at(1) - at(-1))) / (6 * step)
    error = np.abs(np.tensordot(direction, jacobian, 1) - slope).max()
    assert error < tolerance * max(np.abs(slope).max(), 1)
    assert np.abs(slope).max() > 0.01


def assert_small_route(document, times=TIMES, **options):
    model = load_model(document)
    forward = CompiledModel(derive(model), Design(times))
    assert_as_qutip(document, *linearized(forward, model.truth()), times, **options)


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[slow] * (seed > 1)) for seed in range(30)]
)
def test_random_sequences(seed):
    assert_small_route(random_sequence_model(seed))


@slow
@pytest.mark.parametrize("seed", range(2, 30, 3))
def test_random_sequences_on_whole_states(seed):
    document = random_sequence_model(seed)
    model = load_model(document)
    forward = ClusterModel(without_matrices(derive(model)), Design(TIMES))
    assert_as_qutip(document, *linearized(forward, model.truth()))


def qubit(*steps, state="0", measure="Z1", **rest):
    experiment = {"state": state, "sequence": list(steps), "measure": {"y": measure}}
    return {"qubits": 1, "parameters": {"a": {"value": 0.7}}, "experiments": [experiment]} | rest


def trace_of(document, times):
    return hamid_jax.simulate(document, times=times).to_numpy()[:, 1]


def test_a_billion_repeats_are_thirty_squarings():
    times = np.array([0, 1, 12345, 10**9])
    found = trace_of(qubit({"repeat": "t", "steps": [{"rotate": "X1", "angle": "a"}]}), times)
    np.testing.assert_allclose(found, np.cos(0.7 * times), atol=1e-6)


def test_a_narrow_pulse_in_a_long_wait_is_not_passed_over():
    pulse = {"wait": 100, "drive": {"X1": "a*t*exp(-((s - 37.3)/0.01)^2/2)/0.02"}}
    angles = 0.7 * TIMES * (2 * np.pi) ** 0.5
    np.testing.assert_allclose(trace_of(qubit(pulse), TIMES), np.cos(angles), atol=1e-7)


def test_a_waveform_that_jumps_at_an_unknown_time():
    waveforms = {"W": {"times": [0, 1, 1.5], "values": [1, 3, 0.5], "between": "step"}}
    document = qubit({"wait": "t", "drive": {"X1": "W(clock - a)/2"}}, waveforms=waveforms)
    model, times = load_model(document), np.array([1.0, 2.0, 3.0])
    trace, jacobian = linearized(CompiledModel(derive(model), Design(times)), model.truth())
    angles, slopes = np.array([1, 1.7 + 0.9, 1.7 + 1.5 + 0.4]), np.array([0, -2, 0.5])
    np.testing.assert_allclose(trace[:, 0], np.cos(angles), atol=1e-8)
    np.testing.assert_allclose(jacobian[0, :, 0], -np.sin(angles) * slopes, atol=1e-7)


@pytest.mark.parametrize("large", [False, True])
def test_averages_have_their_closed_forms(large):
    average = {"d": {"normal": [2, "a"]}, "u": {"uniform": [-1, 2]}}
    document = qubit(state="x+", measure="X1", average=average, hamiltonian={"Z1": "(d + u)/2"})
    del document["experiments"][0]["sequence"]
    dynamics, times = derive(load_model(document)), TIMES / (1 + 4 * large)
    forward = (
        ClusterModel(without_matrices(dynamics), Design(times))
        if large
        else CompiledModel(dynamics, Design(times))
    )
    trace, jacobian = linearized(forward, np.array([0.7]))
    exact = np.cos(2.5 * times) * np.exp(-((0.7 * times) ** 2) / 2) * np.sinc(1.5 * times / np.pi)
    np.testing.assert_allclose(trace[:, 0], exact, atol=1e-7)
    np.testing.assert_allclose(jacobian[0, :, 0], -0.7 * times**2 * exact, atol=1e-7)


@slow
def test_a_thermal_mode_of_a_hundred_levels_after_a_pulse():
    document = {
        "levels": [2, 100],
        "parameters": {"n": {"value": 9.0}},
        "experiments": [
            {
                "state": "0 thermal(n + 1)",
                "sequence": [
                    {"rotate": "X1", "angle": "pi"},
                    {"wait": "t", "drive": {"R1 Ad2": 0.5, "L1 A2": 0.5}},
                ],
                "measure": {"y": "N1"},
            }
        ],
    }
    shares = (10 / 11) ** np.arange(100)
    exact = np.cos(np.outer(TIMES, np.arange(100) ** 0.5) / 2) ** 2 @ shares / shares.sum()
    np.testing.assert_allclose(trace_of(document, TIMES), exact, atol=1e-9)


@slow
def test_a_large_block_evolves_its_columns_alone():
    steps = [
        {"wait": "t*a", "drive": {"Sx1": "a", "Sz1 Sz1": 0.05}},
        {"rotate": "Sy1", "angle": "2 - t"},
    ]
    document = qubit(*steps, measure="Sz1", levels=[25])
    del document["qubits"]
    assert_small_route(document)


@slow
def test_clusters_follow_a_sequence():
    document = xxz(12, states=1, measure="X")
    document["experiments"][0]["sequence"] = [
        {"wait": "t", "drive": {"X_i": "sin(3*clock)"}},
        {"rotate": "Y_i", "angle": 0.7},
        {"wait": 0.1},
    ]
    model = load_model(document)
    forward = ClusterModel(derive(model), Design(np.array([0.0, 0.2, 0.4])))
    local, whole = (forward.values(model.truth(), each) for each in (Method(7), Method()))
    assert 0 < np.abs(local - whole).max() < 2e-3 < np.ptp(whole, axis=0).max()


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ({"wait": -1}, r"sequence\[0\].wait: the duration is negative"),
        ({"wait": "t - 2*a"}, r"sequence\[0\]: it waits for -1.4 at t = 0.*max"),
        ({"repeat": 2.5, "steps": []}, r"sequence\[0\].repeat: it repeats 2.5 times"),
        ({"repeat": "t/2", "steps": [{"wait": "a"}]}, "repeats 0.5 times; give whole"),
        ({"repeat": "a", "steps": []}, "a count cannot be unknown"),
        ({"wait": "t", "drive": {"X1": "a*cos(3e4*clock)"}}, r"sequence\[0\]: a carrier.*rotates"),
        ({"wait": "t", "angle": 1}, "a step is `wait`"),
        ({"rotate": "X1"}, "a step is `wait`"),
        ({"wait": 1, "drive": {"X1": "a/t"}}, "infinite or undefined at t = 0"),
        ({"rotate": "X_i", "angle": "a_i"}, "one `angle`"),
        ({"wiat": 1}, "did you mean 'wait'"),
        ({"wait": "s"}, "is a time only in"),
        ({"wait": 1, "drive": {"L1": "a"}}, "drive: not Hermitian"),
        ({"wait": 1, "drive": {"X1": "gaussian(s, a)"}}, r"write gaussian\(x, centre, width\)"),
    ],
)
def test_impossible_steps_are_named(step, message):
    with pytest.raises(hamid_jax.InputError, match=message):
        trace_of(qubit(step), TIMES)


def test_names_that_were_parameters_stay_so():
    document = qubit(hamiltonian={"X1": "(s + clock + min)/2"})
    document["parameters"] = {name: {"value": 0.3} for name in ("s", "clock", "min")}
    del document["experiments"][0]["sequence"]
    assert not load_model(document).is_pulsed
    np.testing.assert_allclose(trace_of(document, TIMES), np.cos(0.9 * TIMES), atol=1e-9)


def test_whole_states_do_not_pass_over_a_narrow_pulse():
    pulse = {"wait": "t", "drive": {"X1": "a*gaussian(s, 5, 0.02)/0.04"}}
    forward = ClusterModel(without_matrices(derive(load_model(qubit(pulse)))), Design(5 * TIMES))
    angles = 0.7 * (2 * np.pi) ** 0.5 * np.array([0, 0.5, 1, 1])
    found = forward.predict(np.array([0.7]), 1e-3).values
    np.testing.assert_allclose(found[:, 0], np.cos(angles), atol=1e-3)


def test_a_step_that_does_not_take_place_may_be_undefined():
    train = {"repeat": "t", "steps": [{"wait": "2/t"}]}
    shaped = {"wait": "t", "drive": {"X1": "sin(pi*s/t)/2"}}
    document = qubit(train, {"wait": 1, "drive": {"X1": "a*clock"}}, shaped)
    angles = 0.7 * (1 + 4 * (TIMES > 0)) + 2 * TIMES / np.pi
    np.testing.assert_allclose(trace_of(document, TIMES), np.cos(angles), atol=1e-7)


def test_a_family_of_averages_is_drawn_for_each_site():
    document = qubit(state="x+ x+", measure="X1 X2", hamiltonian={"Z_i": "d_i/2"}, qubits=2)
    document["average"] = {"d_i": {"normal": [0, "a*i"]}}
    del document["experiments"][0]["sequence"]
    exact = np.exp(-5 * (0.7 * TIMES / 4) ** 2 / 2)
    np.testing.assert_allclose(trace_of(document, TIMES / 4), exact, atol=1e-7)


@pytest.mark.parametrize("frequency", [1.0, 15.0])
def test_a_short_ladder_gives_the_mean_or_nan_and_never_a_wrong_value(frequency):
    def cosine(draws):
        return jnp.cos(draws[0] * jnp.array([[[0, frequency]]]))

    ladder = ladder_of(("normal",))
    with jax.enable_x64(True):
        whole, short = (
            np.ravel(averaged(jax.device_put(ladder.short(is_short)), cosine, (1, 1, 2), 0.0, True))
            for is_short in (False, True)
        )
    exact = [1, np.exp(-(frequency**2) / 2)]
    np.testing.assert_allclose(whole, exact, atol=1e-8)
    np.testing.assert_allclose(short, exact if frequency == 1 else np.nan, atol=1e-8)


def test_no_shot_of_an_average_may_wait_for_a_negative_time():
    with pytest.raises(hamid_jax.InputError, match="it waits for -1 at t = 0"):
        trace_of(qubit({"wait": "t + u"}, average={"u": {"uniform": [-1, 1]}}), TIMES)


@pytest.mark.parametrize("repeats", [4, "t"])
def test_large_repeats_are_the_product_of_their_nuclei(repeats):
    """A CPU takes these in parts. Each nucleus gives a factor Re tr(U₀† U₁)/2 to the coherence."""
    couplings = np.array([[0.3, 0.5], [-0.4, 0.2], [0.7, 0.6]])
    wait = {"wait": 0.7 if repeats == "t" else "t/20"}
    terms = {}
    for site, (along, across) in enumerate(couplings, start=2):
        terms |= {f"Z{site}": 1, f"N1 Z{site}": f"{along}*a", f"N1 X{site}": float(across)}
    cycle = {"repeat": repeats, "steps": [wait, {"rotate": "X1", "angle": "pi"}, wait] * 2}
    document = qubit(cycle, state="x+ mixed ...", measure="X1", qubits=4, hamiltonian=terms)
    times, x, z = np.arange(40.0), np.array([[0, 1], [1, 0]]), np.diag([1, -1])

    def coherence(a, t):
        duration, count = (0.7, int(t)) if repeats == "t" else (t / 20, repeats)
        product = 1.0
        for along, across in couplings:
            free, coupled = (expm(-1j * duration * h) for h in (z, z + a * along * z + across * x))
            first, second = (
                np.linalg.matrix_power(u @ v @ v @ u, count)
                for u, v in ((free, coupled), (coupled, free))
            )
            product *= np.trace(first.conj().T @ second).real / 2
        return product

    model = load_model(document)
    trace, jacobian = linearized(CompiledModel(derive(model), Design(times)), model.truth())
    below, at, above = (np.array([coherence(0.7 + d, t) for t in times]) for d in (-1e-6, 0, 1e-6))
    assert trace.ravel() == pytest.approx(at, abs=1e-9)
    assert jacobian.ravel() == pytest.approx((above - below) / 2e-6, abs=1e-5)


def test_an_average_need_hold_only_where_it_is_sampled():
    """No rule could follow the fringe at the time of the other channel's sample."""
    experiments = [{"state": "x+", "measure": {"x": "X1"}}, {"state": "1", "measure": {"z": "Z1"}}]
    document = {
        "qubits": 1,
        "parameters": {"a": {"value": 0.7}},
        "average": {"d": {"normal": [0, "a"]}},
        "hamiltonian": {"Z1": "d/2"},
        "experiments": experiments,
    }
    times, present = np.array([0.5, 1, 2, 1e5]), np.array([[True, True]] * 3 + [[False, True]])
    model = load_model(document)
    trace = linearized(CompiledModel(derive(model), Design(times, {}, present)), model.truth())[0]
    assert trace[:3, 0] == pytest.approx(np.exp(-((0.7 * times[:3]) ** 2) / 2), abs=1e-8)
