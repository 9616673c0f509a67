"""Summaries that look like a sweep's, without running one."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from hamid_jax.study.columns import COLUMNS
from hamid_jax.study.summary import ExampleTrace, Summary

SIGMAS = (0.01, 0.05, 0.1, 0.15, 0.2, 0.25)
BOUNDS = (0.7416, 0.3589, 1.0931, 0.3613, 0.3004)  # of the published chain, for σ = 1
NAMES = ["<script>alert(1)</script>", "=SUM(A1)", "_hidden", "50% $x^$", "[a|b] 中 ω"]
QUANTILES = {"p09": -1.34, "p25": -0.67, "median": 0.05, "p75": 0.67, "p91": 1.5}


def cell(estimator="paper", n=3, dt=0.0598, sigma=0.1, trials=4000, names=None, **overrides):
    truths = {f"w{i + 1}": (1.3, 2.4, 1.7)[i % 3] for i in range(n)}
    truths |= {f"d{i + 1}": (4.3, 5.2)[i % 2] for i in range(n - 1)}
    rows = []
    for i, (name, truth) in enumerate(truths.items()):
        crb = BOUNDS[i % 5] * sigma * (dt / 0.0598) ** 0.5 * (1 + i // 5 / 10)
        std = crb * (1.02 if estimator == "ml" else 3.0) * (30 if dt > 0.36 else 1)
        bias, se = (-1) ** i * 0.12 * std**2, std / max(trials, 1) ** 0.5
        statistics = {
            "mean": truth + bias,
            "mean_se": se,
            "rel_error_pct": 100 * bias / truth,
            "rel_error_pct_se": 100 * se / truth,
            **dict.fromkeys(["std", "robust_std"], std),
            **dict.fromkeys(["std_se", "robust_std_se", "rmse_se"], se / 2**0.5),
            "rmse": np.hypot(bias, std),
            **{key: truth + bias + z * std for key, z in QUANTILES.items()},
        }
        if estimator == "ml":
            statistics |= {"coverage": 0.95 - 0.01 * i * sigma, "coverage_se": 0.0034}
        row: dict[str, Any] = dict.fromkeys(COLUMNS, np.nan) | (statistics if trials else {})
        row |= {"estimator": estimator, "n": n, "dt": dt, "sigma": sigma, "seed": 0}
        row |= {"samples": round(20 * n / 3 / dt) + 1, "model": "xx", "noise": "gaussian"}
        row |= {"parameter": names[i] if names else name, "truth": truth, "crb": crb or np.nan}
        row |= {"trials": trials, "requested": 4000, "failed": 0, "pooled": 0, "outliers": 0.0}
        row |= {"flagged": 0 if estimator == "ml" else int(trials * min(1.5 * sigma, 1))}
        row |= {"nyquist_dt": 0.3598, "aliased": dt > 0.3598}
        row |= dict.fromkeys(["options", "reason", "statuses", "cell"], "")
        rows.append(row | {"state": "done" if trials == 4000 else "unfinished"} | overrides)
    return rows


def grid(**axes):
    points = (dict(zip(axes, values, strict=True)) for values in product(*axes.values()))
    return [row for point in points for row in cell(**point)]


def summary(rows, channel=None):
    times = 0.0598 * np.arange(335)
    clean = (-0.4 * np.sin(8.7 * times) + 0.2 * np.sin(4.7 * times))[:, None]
    noisy = clean + 0.05 * np.random.default_rng(0).normal(size=clean.shape)
    example = ExampleTrace((channel,), times, clean, noisy, "xx", 3, 0.0598, 0.05)
    table = pd.DataFrame(rows, columns=list(COLUMNS))
    return Summary(table, example if channel else None, {"jax": "0.10", "device": "<cpu>"})


def published():
    return summary(grid(estimator=["paper", "ml"], sigma=SIGMAS), "X1")


def chains():
    """Each length has its own noise, and one estimator stops at n = 5."""
    levels = [(3, 0.1), (5, 0.1), (8, 0.03), (20, 0.005), (50, 0.0001), (100, 0.0)]
    refusal = {"trials": 0, "state": "unsupported", "reason": "too many roots; use estimator=ml"}
    rows = [row for n, sigma in levels for row in cell("ml", n, sigma=sigma)]
    rows += [r for n, s in levels for r in cell("paper", n, sigma=s, **refusal if n > 5 else {})]
    return summary(rows)
