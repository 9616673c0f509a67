import numpy as np
import pytest

from bench.workload import Workload, chain
from hamid_jax.estimate.polynomial import Markov, Paper
from hamid_jax.model.builtin import xx


@pytest.mark.parametrize("n", [2, 3, 4])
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


def test_a_trace_without_a_signal_fails_alone():
    traces = chain(3).traces(0.01, 3)
    traces[1] = 0
    found = Paper(chain(3).problem())(traces)
    assert np.isnan(found.values).any(axis=1).tolist() == [False, True, False]
    assert (found.status == "ok").tolist() == [True, False, True]
