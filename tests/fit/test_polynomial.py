import os
import subprocess
import sys

import numpy as np
import pytest

from bench.workload import Workload, chain
from hamid_jax.device import placement, rows
from hamid_jax.device.batch import batches_of
from hamid_jax.fit.paper.polynomial import Markov, Paper
from hamid_jax.fit.paper.root_choice import Criteria, choose_root
from hamid_jax.model.builtin import xx
from tests.commands import EXAMPLES, ROOT


@pytest.mark.parametrize("n", [2, 3, pytest.param(4, marks=pytest.mark.slow)])
def test_phcpack_recovers_a_noiseless_chain(pool, n):
    work = chain(n)
    found = Paper(work.problem(pool=pool, pool_only=True))(work.clean[None])
    assert found.pooled.all()
    np.testing.assert_allclose(found.values[0], work.truth, atol=1e-8, rtol=0)


@pytest.mark.parametrize("estimator", [Paper, Markov])
def test_the_tracker_alone_recovers_other_values(estimator):
    work = Workload(xx(3, disorder=0.3, seed=4))
    np.testing.assert_allclose(
        estimator(work.problem())(work.clean[None]).values[0], work.truth, atol=1e-8
    )


def test_the_fast_path_agrees_with_dense_svd_and_phcpack(pool):
    work, traces = chain(3), chain(3).traces(0.25, 96)
    fast = Paper(work.problem())(traces)
    slow = Paper(work.problem(pool=pool, pool_only=True), svd="dense")(traces)
    np.testing.assert_allclose(fast.values, slow.values, atol=1e-6, rtol=0)
    assert fast.status.tolist() == slow.status.tolist()
    assert "complex_root" in fast.status


def test_an_unknown_gain_and_offset_are_recovered_in_any_unit():
    work = Workload(EXAMPLES / "ramsey.yaml", 120, 25.0)
    found = Paper(work.problem())(np.stack([work.clean, 1000 * work.clean])).values
    in_counts = work.truth * [1, 1, 1000, 1000, 1000]
    np.testing.assert_allclose(found, [work.truth, in_counts], rtol=1e-7)


@pytest.mark.newest
def test_a_trace_without_a_signal_fails_alone():
    traces = chain(3).traces(0.01, 3)
    traces[1] = 0
    found = Paper(chain(3).problem())(traces)
    assert np.isnan(found.values).any(axis=1).tolist() == [False, True, False]
    assert (found.status == "ok").tolist() == [True, False, True]


def test_a_batch_without_any_signal_fails_and_has_no_candidates():
    paper, (batch,) = Paper(chain(3).problem()), batches_of(np.zeros((2, 335, 1)))
    assert paper.estimate(batch).status.tolist() == ["no_realization"] * 2
    assert np.isnan(paper.candidates(batch)).all()


def test_the_candidates_hold_both_physical_solutions():
    work = chain(3)
    (batch,) = batches_of(work.clean[None])
    candidates = np.asarray(Paper(work.problem()).candidates(batch))
    for solution in (work.truth, [1.3, 2.0702, 2.9982, 19.7959**0.5, 23.4219**0.5]):
        assert np.nanmin(np.abs(candidates[0] - solution).max(axis=1)) < 1e-4
    assert np.isnan(candidates[1:]).all()


def test_an_estimate_does_not_depend_on_the_other_trials():
    work = chain(3, 335, 0.01)
    paper = Paper(work.problem())
    slow = np.stack([paper.problem.predict(work.truth * factor) for factor in (1.0, 1.1, 0.9)])
    fast = paper.problem.predict(work.truth * 30)[None]
    found = paper(np.concatenate([slow, fast])).values
    np.testing.assert_allclose(found, np.outer([1, 1.1, 0.9, 30], work.truth), rtol=1e-6)

    paper, traces = Paper(chain(3).problem()), chain(3).traces(0.25, 96)
    np.testing.assert_allclose(paper(traces[40:44]).values, paper(traces).values[40:44], atol=1e-6)


@pytest.fixture
def calls(monkeypatch):
    seen = []
    monkeypatch.setattr(rows, "call_observers", [seen.append])
    return seen


def test_another_noise_period_and_number_of_trials_compile_nothing(calls):
    Paper(chain(3).problem())(chain(3).traces(0.01, 20))
    first = {id(call.compiled) for call in calls}
    other = chain(3, 335, 0.07)
    Paper(other.problem())(other.traces(0.15, 300))
    assert {id(call.compiled) for call in calls} == first


def test_a_status_does_not_depend_on_the_batch():
    """Without PHCpack. In batches of 64, the straight paths of two trials graze a pole."""
    paper, traces = Paper(chain(3).problem()), chain(3).traces(0.4, 1024)
    whole = paper(traces)
    parts = [paper(traces[first : first + 64]) for first in range(0, 1024, 64)]
    assert np.concatenate([part.status for part in parts]).tolist() == whole.status.tolist()
    assert "roots_missing" not in whole.status


@pytest.mark.slow
def test_two_devices_give_the_same_estimates(tmp_path):
    script = (
        "import sys, jax, numpy\n"
        "from bench.workload import chain\n"
        "from hamid_jax.fit.paper.polynomial import Paper\n"
        "assert jax.device_count() == 2\n"
        "numpy.save(sys.argv[2], Paper(chain(3).problem())(numpy.load(sys.argv[1])).values)\n"
    )
    traces = chain(3).traces(0.1, 1100)  # more than one device holds
    np.save(tmp_path / "traces.npy", traces)
    command = [sys.executable, "-c", script, tmp_path / "traces.npy", tmp_path / "values.npy"]
    subprocess.run(command, check=True, cwd=ROOT, env=os.environ | {"JAX_NUM_CPU_DEVICES": "2"})
    expected = Paper(chain(3).problem())(traces).values
    np.testing.assert_allclose(np.load(tmp_path / "values.npy"), expected, atol=1e-6)


def test_a_root_whose_misfit_overflows_is_not_chosen():
    free = np.array([np.inf])
    criteria = Criteria(np.array([[1.0, -1.0]]), np.array([False]), np.ones(1), -free, free)
    roots, measured = np.array([[1e200 + 0j], [2.0]]), np.array([4.0])
    chosen, _ = rows.call(
        choose_root, criteria, roots, measured, np.ones(1), exponents=((3,), (2,))
    )
    assert placement.to_host(chosen.values).tolist() == [2.0]
