import numpy as np
import pytest

from bench.workload import ramsey
from hamid_jax.estimators.mended import Mended
from hamid_jax.estimators.ml import MaximumLikelihood

SIGMA = 0.01


@pytest.mark.slow
def test_a_drift_and_glitches_are_mended_and_right_models_left_alone():
    work = ramsey()
    right = work.traces(SIGMA, 32)
    wrong = right + 0.05 * (work.times / work.times[-1])[:, None]
    wrong[:, [17, 60, 200]] += 0.5
    ml, mended = MaximumLikelihood(work.problem()), Mended(work.problem())

    found = mended(wrong)
    assert (found.status == "mended").all()
    assert np.std((found.values - work.truth) / found.stderr) == pytest.approx(1, abs=0.2)
    assert work.rms(found.values, SIGMA) < 2 < 10 < work.rms(ml(wrong).values, SIGMA)

    found = mended(right)
    ok = found.status == "ok"
    assert ok.sum() >= 30
    np.testing.assert_allclose(found.values[ok], ml(right).values[ok], rtol=1e-3)
