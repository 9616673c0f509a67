import jax
import numpy as np
import pytest

from bench import peers
from bench.workload import DT, Workload, chain
from hamid_jax import InputError
from hamid_jax.device.batch import batches_of
from hamid_jax.device.placement import to_host
from hamid_jax.realize.era import Era
from hamid_jax.realize.hankel import Layout
from hamid_jax.realize.invariants import invariants
from hamid_jax.realize.order import choose_order, singular_values
from tests.commands import EXAMPLES


def response(step, readout, initial, samples=335):
    return np.array([readout @ np.linalg.matrix_power(step, k) @ initial for k in range(samples)])


def run(era, traces):
    """The realization and the modes, on the host."""
    (batch,) = batches_of(traces)
    realized = era.realize(batch.traces, batch.rows)
    both = to_host((realized, era.modes(realized, DT, batch.rows)))
    return jax.tree.map(lambda array: array[: len(traces)], both)


def responses(era, traces):
    return np.array([response(*parts) for parts in zip(*run(era, traces)[0][:3], strict=True)])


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
    fast, dense = (run(Era(Layout.of(335), 6, 1, svd), traces)[0] for svd in ("auto", "dense"))
    assert fast.error.max() <= 2e-8
    np.testing.assert_allclose(fast.singular_values, dense.singular_values, rtol=1e-10)


@pytest.mark.parametrize(("rows", "columns"), [(60, 190), (192, 40), (140, 140)])
def test_any_size_of_hankel_matrix_gives_the_dense_response_and_ignores_later_samples(
    rows, columns
):
    traces, layout = chain(3).traces(0.1, 2), Layout.of(335, rows, columns)
    dense = responses(Era(layout, 6, 1, "dense"), traces)
    traces[:, rows + columns :] = np.nan
    np.testing.assert_allclose(responses(Era(layout, 6, 1), traces), dense, atol=1e-7)


def test_a_similar_length_reuses_the_lanczos_kernel(monkeypatch):
    calls = []
    monkeypatch.setattr("hamid_jax.device.rows.call_observers", [calls.append])
    for samples in (335, 300):
        run(Era(Layout.of(samples), 6, 1), chain(3).traces(0.1, 2)[:, :samples])
    first, second = (call.compiled for call in calls if call.kernel.__name__ == "lanczos_era")
    assert first is second


@pytest.mark.parametrize("tolerance", [None, 2e-8])
def test_double_singular_values_are_both_found(tolerance):
    angles = 2 * np.pi * 7 * np.arange(335) / 167  # whole periods in each row
    circle = np.stack([np.cos(angles), np.sin(angles)], axis=1)[None]
    era = Era(Layout.of(335), 2, 2, tolerance=tolerance)
    np.testing.assert_allclose(responses(era, circle), circle, atol=1e-9)


def test_general_shifts_realize_the_trace():
    layout = Layout.of(335, [0, 3, 7, 12, 20, 33, 50], [0, 2, 9, 14, 27, 41, 60, 90])
    clean = chain(3).clean[None]
    np.testing.assert_allclose(responses(Era(layout, 6, 1), clean), clean, atol=1e-9)


def test_poles_are_the_logarithms_of_numpys_eigenvalues():
    realized, modes = run(Era(Layout.of(335), 6, 1), chain(3).traces(0.4, 200))
    found = np.exp(DT * modes.poles)
    gaps = np.abs(found[:, :, None] - np.linalg.eigvals(realized.step)[:, None])
    assert max(gaps.min(axis=1).max(), gaps.min(axis=2).max()) < 1e-10


def test_negative_eigenvalues_take_the_principal_logarithm():
    samples = np.arange(40)[:, None]
    traces = np.stack([(-0.9) ** samples + size * (-0.7) ** samples for size in range(1, 9)])
    _, modes = run(Era(Layout.of(40), 2, 1), traces)
    np.testing.assert_allclose(modes.poles.imag, np.pi / DT)


def test_coefficients_are_the_papers():
    _, modes = run(Era(Layout.of(335), 6, 1), chain(3).clean[None])
    with jax.enable_x64(True):
        found = np.asarray(invariants(0.0, modes.poles[0], modes.residues[0], kind="transfer"))
    denominator = [0, 101.4, 0, 1966.4892, 0, 3755.360961]
    numerator = [0, -1.3, 0, -37.173, 0, -1407.01176]  # the paper's Ã runs backwards in time
    np.testing.assert_allclose(found, [*denominator, *numerator], atol=1e-7)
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
