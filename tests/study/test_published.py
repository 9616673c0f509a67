"""The published study, against figures from independent prototypes."""

import numpy as np
import pytest

import hamid_jax

# σ: the standard deviations of ω₁, ω₂, ω₃, δ₁, δ₂, and the share without a real physical root
REFERENCE = {
    0.01: ([0.0178, 0.0142, 0.0409, 0.0154, 0.0156], 0.0),
    0.05: ([0.090, 0.077, 0.231, 0.080, 0.086], 0.045),
    0.10: ([0.177, 0.142, 0.406, 0.155, 0.156], 0.20),
    0.15: ([0.275, 0.194, 0.519, 0.221, 0.207], 0.27),
    0.20: ([0.368, 0.262, 0.647, 0.291, 0.257], 0.33),
    0.25: ([0.465, 0.353, 0.794, 0.370, 0.310], 0.37),
}


def test_the_papers_estimator_has_the_reference_spread(tmp_path):
    table = hamid_jax.sweep(tmp_path, estimator="paper", figures=False)
    for sigma, (spread, complex_share) in REFERENCE.items():
        cell = table[table.sigma == sigma]
        np.testing.assert_allclose(cell["std"], spread, rtol=0.15 if sigma <= 0.1 else 0.25)
        assert (cell.trials == 4000).all()
        assert (cell.failed < 20).all()
        np.testing.assert_allclose(cell.flagged / 4000, complex_share, atol=0.03)
        assert cell.rel_error_pct.abs().max() < 6


def test_ml_is_at_the_bound_with_honest_intervals(tmp_path):
    table = hamid_jax.sweep(tmp_path, estimator="ml", figures=False)
    low, ratio = table.sigma <= 0.15, table["std"] / table.crb
    assert ratio[low].between(0.95, 1.05).all()
    assert ratio.max() <= 1.15
    assert table.coverage[low].between(0.93, 0.97).all()
    assert not table.failed.any()


@pytest.mark.parametrize(("noise", "most"), [("correlated", 1.1), ("shots", 1.25)])
@pytest.mark.slow
def test_ml_is_near_the_bound_of_other_noise(tmp_path, noise, most):
    table = hamid_jax.sweep(
        tmp_path, estimator="ml", noise=noise, sigma=0.05, trials=1000, figures=False
    )
    assert (table["std"] / table.crb).between(0.92, most).all()
