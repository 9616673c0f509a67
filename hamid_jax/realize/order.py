"""How many poles a trace shows, from its Hankel singular values.

A sum of n damped exponentials has a Hankel matrix of rank n. White noise adds a band of singular
values whose top grows as √(size × ln size), so the order is the number that stand above that band.
"""

import numpy as np

from hamid_jax.realize.hankel import Layout

_MOST_COLUMNS = 400  # keeps the SVD under a tenth of a second
_BAND_TOP = 2.0  # the noise's singular values stay under this × √(ln size) × their median
_ROUNDING_LEVEL = 1e-10  # of the largest singular value: the band of a noiseless trace


def singular_values(trace: np.ndarray) -> np.ndarray:
    """Of one evenly sampled trace, (samples, channels). A long trace uses spaced-out shifts."""
    half = len(Layout.of(len(trace)).rows)
    shifts = np.arange(half)
    if half > _MOST_COLUMNS:  # random spacing, because an even one would alias lines
        shifts = np.sort(np.random.default_rng(0).choice(half, _MOST_COLUMNS, replace=False))
    blocks = trace[shifts[:, None] + shifts].transpose(0, 2, 1)
    if trace.shape[1] == 1:  # the matrix is symmetric, which halves the work
        return np.sort(np.abs(np.linalg.eigvalsh(blocks[:, 0])))[::-1]
    return np.linalg.svd(blocks.reshape(-1, len(shifts)), compute_uv=False)


def choose_order(values: np.ndarray, most: int) -> int:
    """The singular values above those of noise, but no more than the model's order, `most`."""
    noise = values[min(most, len(values) // 2) :]
    band_top = _BAND_TOP * np.sqrt(np.log(len(values) + 1)) * np.median(noise)
    return min(int((values > max(band_top, _ROUNDING_LEVEL * values[0])).sum()), most)
