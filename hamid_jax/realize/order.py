"""How many poles a trace shows, from its Hankel singular values."""

import numpy as np

from hamid_jax.realize.hankel import Layout

_MOST_COLUMNS = 400


def singular_values(trace: np.ndarray) -> np.ndarray:
    """Of one evenly sampled trace, (samples, channels). A long trace uses spaced-out shifts."""
    half = len(Layout.of(len(trace)).rows)
    shifts = np.arange(half)
    if half > _MOST_COLUMNS:  # random spacing, because an even one would alias lines
        shifts = np.sort(np.random.default_rng(0).choice(half, _MOST_COLUMNS, replace=False))
    blocks = trace[shifts[:, None] + shifts].transpose(0, 2, 1)
    return np.linalg.svd(blocks.reshape(-1, len(shifts)), compute_uv=False)


def choose_order(values: np.ndarray, most: int) -> int:
    """The singular values above those of noise, but no more than the model's order, `most`."""
    # White noise fills a band whose top is under 2 √(ln size) × the median.
    tail = values[min(most, len(values) // 2) :]
    floor = max(2.0 * np.sqrt(np.log(len(values) + 1)) * np.median(tail), 1e-10 * values[0])
    return min(int((values > floor).sum()), most)
