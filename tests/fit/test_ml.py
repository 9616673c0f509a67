from dataclasses import replace

import numpy as np
import pytest

from bench import peers
from bench.workload import Workload, chain, ramsey
from hamid_jax import InputError
from hamid_jax.device.batch import batches_of
from hamid_jax.device.placement import to_host
from hamid_jax.estimators.ml import MaximumLikelihood
from hamid_jax.fit.batched.data import data_of
from hamid_jax.fit.chains.spectral import Spectral
from hamid_jax.fit.effort import EFFORTS
from hamid_jax.model.builtin import ising, xx, xx_no_field
from tests.commands import EXAMPLES


def fit(work, traces):
    return MaximumLikelihood(work.problem())(traces)


@pytest.mark.newest
def test_the_minimum_is_scipys():
    work, traces = chain(3), chain(3).traces(0.1, 5)
    theirs = [peers.scipy_fit(trace, work.times, work.truth) for trace in traces]
    np.testing.assert_allclose(fit(work, traces).values, theirs, atol=5e-3)


def test_a_short_chains_first_start_needs_one_evaluation():
    work = chain(3)
    estimator, (batch,) = MaximumLikelihood(work.problem()), batches_of(work.traces(0.1, 16))
    outcome, _ = estimator.solver.run(data_of(estimator.problem, batch), batch.rows)
    assert (to_host(outcome.progress.minima.fits.evaluations)[:, 0] == 1).all()


def test_the_quick_search_ends_at_the_minimum_where_noise_puts_starts_on_the_bounds():
    work = Workload(xx(3, tolerance=0.2))
    traces, polishing = work.traces(0.3, 1000), replace(EFFORTS["quick"], polish=1e-7)
    exact = MaximumLikelihood(work.problem(), polishing)(traces)
    assert (np.abs(fit(work, traces).values - exact.values) < 0.2 * exact.stderr).all()


@pytest.mark.slow
def test_lines_closer_than_fouriers_resolution_are_split():
    work = chain(12)
    errors = work.errors(fit(work, work.traces(0.005, 64)).values, 0.005)
    assert np.abs(errors).max() < 6
    assert 0.8 < errors.std() < 1.2


@pytest.mark.slow
def test_100_qubits_are_recovered_without_noise():
    work = chain(100)
    np.testing.assert_allclose(fit(work, work.clean[None]).values[0], work.truth, atol=1e-8, rtol=0)


@pytest.mark.parametrize("document", [xx(3, 0.3, 1), xx_no_field(5), ising(3)])
def test_spectral_recovers_every_built_in_model(document):
    work = Workload(document)
    np.testing.assert_allclose(
        Spectral(work.problem())(work.clean[None]).values[0], work.truth, atol=1e-8
    )


@pytest.mark.newest
@pytest.mark.slow
def test_an_open_model_reaches_its_bound():
    work = Workload(EXAMPLES / "open.yaml", 100, 0.1)
    assert 0.85 < work.rms(fit(work, work.traces(0.02, 64)).values, 0.02) < 1.15
    with pytest.raises(InputError, match="chain"):
        Spectral(work.problem())


def test_heavy_noise_makes_no_trial_diverge():
    work = chain(3)
    values = fit(work, work.traces(0.4, 512)).values
    assert np.abs(values).max() < 2 * np.pi / work.times[1]
    assert (np.abs(work.errors(values, 0.4)) > 6).any(axis=1).mean() < 0.05


def test_a_line_that_the_model_lacks_is_flagged():
    work = chain(3)
    traces = work.traces(0.05, 8) + 0.05 * np.sin(14 * work.times)[:, None]
    assert set(fit(work, traces).status) == {"poor_fit"}


def test_bounds_are_respected():
    document = xx(3)
    document["parameters"]["w1"]["max"] = 1.3
    work = Workload(document)
    first = fit(work, work.traces(0.05, 64)).values[:, 0]
    assert first.max() == 1.3
    assert 0.25 < (first < 1.3).mean() < 0.75


def test_pure_noise_is_never_ok():
    noise = 0.5 + 0.1 * np.random.default_rng(0).normal(size=(16, 300, 1))
    assert set(fit(ramsey(), noise).status) == {"partial"}


@pytest.mark.slow
def test_a_pair_of_lines_and_its_mirror_image_are_never_confidently_confused():
    """In the paper's chain of 12, one line lies near the negative of another."""
    work, rng = chain(12), np.random.default_rng(0)
    truths = work.truth * (1 + 0.02 * rng.uniform(-1, 1, (128, len(work.truth))))
    clean = np.array([work.forward.trace(truth) for truth in truths])
    found = fit(work, clean + 0.005 * rng.normal(size=clean.shape))
    assert "ambiguous" in found.status
    assert (np.abs(found.values - truths) / found.stderr)[found.status == "ok"].max() < 6


@pytest.mark.slow
def test_a_preparation_error_that_may_exceed_a_half_has_a_second_solution():
    document = xx(3)
    document["experiments"][0]["preparation_error"] = "e"
    for most, status in ((1.0, "ambiguous"), (0.5, "ok")):
        document["parameters"]["e"] = {"value": 0.02, "min": 0, "max": most}
        work = Workload(document)
        found = fit(work, work.traces(0.01, 8))
        assert set(found.status) == {status}
    np.testing.assert_allclose(found.values.mean(axis=0), work.truth, atol=0.02)
