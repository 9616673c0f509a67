"""Statistics of stored trials."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

COLUMNS = {
    "estimator": "the estimator's name",
    "n": "qubits",
    "dt": "sampling period",
    "samples": "samples a trace",
    "sigma": "noise level",
    "parameter": "the parameter's name",
    "truth": "its true value",
    "trials": "trials stored",
    "failed": "trials with no estimate",
    "flagged": "trials with a doubtful estimate",
    "mean": "mean of the estimates",
    "rel_error_pct": "(mean − truth) ÷ truth × 100; empty where the truth is 0",
    "std": "standard deviation of the estimates",
    "robust_std": "interquartile range ÷ 1.349",
    "crb": "Cramér–Rao bound on the standard deviation; empty where none holds",
    "rmse": "root mean square error",
    "coverage": "share of 95% intervals that hold the truth; empty without standard errors",
    "outliers": "trials with any parameter over 6 bounds from the truth; empty without a bound",
    "mean_se": "Monte Carlo standard error of `mean`",
    "rel_error_pct_se": "the same of `rel_error_pct`",
    "std_se": "the same of `std`",
    "robust_std_se": "the same of `robust_std`",
    "rmse_se": "the same of `rmse`",
    "coverage_se": "the same of `coverage`",
    "p09": "9th percentile of the estimates",
    "p25": "25th percentile",
    "median": "50th percentile",
    "p75": "75th percentile",
    "p91": "91st percentile",
    "pooled": "trials whose polynomial system went to the PHCpack pool",
    "statuses": "why trials were failed or flagged, such as `complex_root: 12; no_root: 1`",
    "nyquist_dt": "the longest sampling period that resolves the fastest line",
    "aliased": "whether `dt` is past it",
    "model": "the model's name, with its options",
    "noise": "the noise's name, with its options",
    "seed": "the seed",
    "options": "the estimator's options and the solver, where they are not the defaults",
    "requested": "trials asked for",
    "state": "`done`, `unfinished`, `unsupported` (the estimator cannot do it) or `error`",
    "reason": "why the state is `unsupported` or `error`",
    "cell": "the cell's folder in `cells/`",
}


@dataclass(frozen=True)
class ExampleTrace:
    """The first trial of a cell, beside the signal it was drawn from."""

    channels: tuple[str, ...]
    times: np.ndarray  # (samples,)
    clean: np.ndarray  # (samples, channels)
    noisy: np.ndarray  # (samples, channels)
    model: str
    n: int
    dt: float
    sigma: float


@dataclass(frozen=True)
class Summary:
    """All that a report shows."""

    table: pd.DataFrame  # COLUMNS, one row for each cell and parameter
    example: ExampleTrace | None
    provenance: dict[str, str]  # library versions and devices
