import numpy as np
import pandas as pd
import pytest

from hamid_jax.study.statistics import statistics


def test_a_small_sample_by_hand():
    found = statistics(np.array([1.0, 2, 3, 6]), np.ones(4), 2.0)
    expected = {"mean": 3, "rel_error_pct": 50, "std": (14 / 3) ** 0.5, "rmse": 4.5**0.5}
    expected |= {"coverage": 0.75, "robust_std": 2 / 1.349, "median": 2.5}
    assert {key: found[key] for key in expected} == pytest.approx(expected)


def test_error_bars_are_the_scatter_between_repeats():
    draws = 1 + np.random.default_rng(0).standard_t(8, (400, 1000))
    repeats = pd.DataFrame([statistics(row, np.ones(1000), 1.0) for row in draws])
    for key in ("mean", "rel_error_pct", "std", "robust_std", "rmse", "coverage"):
        assert repeats[f"{key}_se"].mean() == pytest.approx(repeats[key].std(), rel=0.15)
