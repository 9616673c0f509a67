import numpy as np
import pytest

from bench import peers
from bench.workload import DT, Workload, chain
from hamid_jax import InputError
from hamid_jax.estimate.polynomial import Paper
from hamid_jax.realize.era import Era
from hamid_jax.realize.hankel import Layout
from hamid_jax.realize.order import choose_order, singular_values
from tests.commands import EXAMPLES


def response(step, readout, initial, samples=335):
    return np.array([readout @ np.linalg.matrix_power(step, k) @ initial for k in range(samples)])


def responses(era, traces):
    return np.array([response(*parts) for parts in zip(*era.realize(traces)[:3], strict=True)])


@pytest.mark.parametrize("svd", ["auto", "dense"])
def test_the_response_is_python_controls(svd):
    traces = chain(3).traces(0.25, 3)
    for trace, found in zip(traces, responses(Era(Layout.of(335), 6, 1, svd), traces), strict=True):
        system = peers.control_era(trace, 6)
        np.testing.assert_allclose(found, response(system.A, system.C, system.B[:, 0]), atol=1e-7)


def test_block_hankel_matrices_give_the_dense_response():
    traces = Workload(EXAMPLES / "open.yaml", 100, 0.1).traces(0.02, 3)
    fast, dense = (responses(Era(Layout.of(100), 7, 3, svd), traces) for svd in ("auto", "dense"))
    np.testing.assert_allclose(fast, dense, atol=1e-6)


def test_a_hard_trial_among_easy_ones_gets_another_pass():
    traces = np.concatenate([chain(3).traces(0.001, 40), chain(3).traces(30.0, 1)])
    fast, dense = (Era(Layout.of(335), 6, 1, svd).realize(traces) for svd in ("auto", "dense"))
    assert fast.error.max() <= 2e-8
    np.testing.assert_allclose(fast.singular_values, dense.singular_values, rtol=1e-10)


def test_general_shifts_realize_the_trace():
    layout = Layout.of(335, [0, 3, 7, 12, 20, 33, 50], [0, 2, 9, 14, 27, 41, 60, 90])
    clean = chain(3).clean[None]
    np.testing.assert_allclose(responses(Era(layout, 6, 1), clean), clean, atol=1e-9)


def test_poles_are_the_logarithms_of_numpys_eigenvalues():
    era = Era(Layout.of(335), 6, 1)
    realized = era.realize(chain(3).traces(0.4, 200))
    found = np.exp(DT * era.modes(realized, DT).poles)
    gaps = np.abs(found[:, :, None] - np.linalg.eigvals(realized.step)[:, None])
    assert max(gaps.min(axis=1).max(), gaps.min(axis=2).max()) < 1e-10


def test_coefficients_are_the_papers():
    found = Paper(chain(3).problem()).measure(chain(3).clean[None])[0][0]
    denominator = [0, 101.4, 0, 1966.4892, 0, 3755.360961]
    numerator = [0, -1.3, 0, -37.173, 0, -1407.01176]  # the paper's Ã runs backwards in time
    np.testing.assert_allclose(np.abs(found), np.abs([*denominator, *numerator]), atol=1e-7)
    np.testing.assert_allclose(found, peers.control_coefficients(chain(3).clean, 6, DT), atol=1e-6)


@pytest.mark.parametrize(("scale", "order"), [(1, 6), (0, 0)])
def test_the_order_is_read_from_the_singular_values(scale, order):
    trace = scale * chain(3).clean + 0.05 * np.random.default_rng(0).normal(size=(335, 1))
    assert choose_order(singular_values(trace), 12) == order


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Era(Layout.of(10), 6, 1), "at least 12 samples"),
        (lambda: Layout.of(50, [1, 2]), "shifts from 0"),
        (lambda: Layout.of(50, 40, 40), "need 80 samples"),
    ],
)
def test_impossible_layouts_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
