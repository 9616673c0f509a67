"""One parameter's statistics over trials, each with its Monte Carlo standard error."""

import numpy as np

Z95 = 1.959964
_IQR_OF_NORMAL = 1.349


def statistics(estimates: np.ndarray, stderr: np.ndarray, truth: float) -> dict[str, float]:
    count = len(estimates)
    if not count:
        return {}
    errors, root = estimates - truth, np.sqrt(count)
    percent = 100 / truth if truth else np.nan
    quantiles = np.percentile(estimates, [9, 25, 50, 75, 91])
    found = {
        "mean": estimates.mean(),
        "rel_error_pct": errors.mean() * percent,
        "rmse": np.sqrt(np.mean(errors**2)),
        **dict(zip(("p09", "p25", "median", "p75", "p91"), quantiles, strict=True)),
    }
    if not np.isnan(stderr).all():
        covered = np.mean(np.abs(errors) <= Z95 * stderr)
        found |= {"coverage": covered, "coverage_se": np.sqrt(covered * (1 - covered)) / root}
    if count < 2:
        return found
    std = estimates.std(ddof=1)
    # The slopes of the quantile function at the quartiles give the variance of their difference.
    low, high = np.diff(np.percentile(estimates, [20, 30, 70, 80]))[::2] / 0.1
    return found | {
        "std": std,
        "robust_std": (quantiles[3] - quantiles[1]) / _IQR_OF_NORMAL,
        "mean_se": std / root,
        "rel_error_pct_se": std / root * abs(percent),
        "std_se": _root_se((estimates - found["mean"]) ** 2),
        "robust_std_se": np.sqrt(3 * low**2 + 3 * high**2 - 2 * low * high)
        / 4
        / root
        / _IQR_OF_NORMAL,
        "rmse_se": _root_se(errors**2),
    }


def _root_se(squares: np.ndarray) -> float:
    """Of √mean(squares), by the delta method, which holds for heavy tails too."""
    mean = squares.mean()
    return float(squares.std() / (2 * np.sqrt(mean * len(squares)))) if mean else 0.0
