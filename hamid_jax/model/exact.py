"""Facts about a model from its Markov parameters C Aᵏ x₀ modulo a prime.

Floating point cannot tell the rank of a 200-state system, or a symmetry from a near miss at the
far end of a chain. At a random point modulo a prime these are exact, except with a probability
of about degree ÷ prime.
"""

import itertools
from fractions import Fraction

import numpy as np

from hamid_jax.model.dynamics import Dynamics

_PRIME = 2**31 - 1
_ALL_SIGNS_UP_TO = 10


def minimal_order(dynamics: Dynamics, theta: np.ndarray | None = None) -> int:
    """The number of poles in the traces, at `theta` or for generic parameters."""
    if theta is None:
        point = _generic(dynamics)
    else:
        point = np.array([_residue(*Fraction(repr(float(v))).as_integer_ratio()) for v in theta])
    return _recurrence_length(_markov(dynamics, point[:, None])[:, 0])


def sign_symmetries(dynamics: Dynamics) -> list[np.ndarray]:
    """Masks of parameters whose joint change of sign leaves every trace as it is.

    They generate all such changes up to 10 parameters. Past that, each parameter alone and all
    the remaining ones together are tried.
    """
    size = len(dynamics.names)
    used = dynamics.used_in(dynamics.generator) | dynamics.used_in(dynamics.readout)
    found = _invariant(dynamics, np.eye(size, dtype=bool)[used])
    rest = np.flatnonzero(used & ~found.any(axis=0))
    if len(rest) <= _ALL_SIGNS_UP_TO:
        groups = [g for k in range(2, len(rest) + 1) for g in itertools.combinations(rest, k)]
    else:
        groups = [tuple(rest), tuple(p for p in rest if dynamics.used_in(dynamics.generator)[p])]
    masks = np.array([np.isin(np.arange(size), group) for group in groups]).reshape(-1, size)
    generators = list(found)
    span = {np.zeros(size, bool).tobytes()}
    for mask in _invariant(dynamics, masks):
        if mask.tobytes() not in span:
            generators.append(mask)
            span |= {(np.frombuffer(other, bool) ^ mask).tobytes() for other in span}
    return generators


def loose_signs(dynamics: Dynamics, symmetries: list[np.ndarray]) -> list[str]:
    """A warning for each of the symmetries that no bound breaks."""
    signed, names = (dynamics.lower >= 0) | (dynamics.upper <= 0), np.array(dynamics.names)
    return [
        f"nothing fixes the sign of {', '.join(names[mask])}; bound one with `min: 0` or `max: 0`"
        for mask in symmetries
        if not signed[mask].any()
    ]


def _invariant(dynamics: Dynamics, masks: np.ndarray) -> np.ndarray:
    point = _generic(dynamics)[:, None]
    flipped = np.where(masks.T, _PRIME - point, point)
    # Unequal sequences nearly always differ early, which spares most masks the full length.
    for length in (16, None):
        markov = _markov(dynamics, np.hstack([point, flipped]), length)
        same = (markov[:, 1:] == markov[:, :1]).all(axis=0)
        masks, flipped = masks[same], flipped[:, same]
    return masks.astype(bool)


def _generic(dynamics: Dynamics) -> np.ndarray:
    return np.random.default_rng(1).integers(1, _PRIME, len(dynamics.names))


def _residue(numerator: int, denominator: int) -> int:
    return numerator * pow(denominator, _PRIME - 2, _PRIME) % _PRIME


def _markov(dynamics: Dynamics, points: np.ndarray, length: int | None = None) -> np.ndarray:
    """A random mix of the channels' Markov parameters, (length, points)."""
    terms, size = dynamics.terms, len(dynamics.states)
    count = points.shape[1]
    values = np.array([_residue(*pair) for pair in terms.exact], np.int64)[:, None]
    for factor in terms.factors.T:
        values = values * np.vstack([points, np.ones(count, np.int64)])[factor] % _PRIME
    order = np.argsort(terms.rows, kind="stable")
    rows, starts = np.unique(terms.rows[order], return_index=True)
    values, columns = values[order][:, None], terms.columns[order]
    channels = np.arange(len(dynamics.channels))
    mix = np.random.default_rng(2).integers(1, _PRIME, (len(channels), 1))
    state = np.repeat(dynamics.initial.astype(np.int64)[:, :, None] % _PRIME, count, axis=2)
    sequence = []
    for _ in range(length or 2 * size):
        stacked = np.zeros((size + len(channels), *state.shape[1:]), np.int64)
        stacked[rows] = np.add.reduceat(values * state[columns] % _PRIME, starts) % _PRIME
        state = stacked[:size]
        output = stacked[size + channels, dynamics.experiment]
        sequence.append((mix * output % _PRIME).sum(axis=0) % _PRIME)
    return np.array(sequence)


def _recurrence_length(sequence: np.ndarray) -> int:
    """Berlekamp–Massey."""
    current = np.zeros(len(sequence) + 1, np.int64)
    current[0] = 1
    previous, length, gap, pivot = current.copy(), 0, 1, 1
    for k in range(len(sequence)):
        miss = int((current[: k + 1] * sequence[k::-1] % _PRIME).sum() % _PRIME)
        if miss:
            updated = current.copy()
            updated[gap:] = (updated[gap:] - _residue(miss, pivot) * previous[:-gap]) % _PRIME
            if 2 * length <= k:
                previous, length, gap, pivot = current, k + 1 - length, 0, miss
            current = updated
        gap += 1
    return length
