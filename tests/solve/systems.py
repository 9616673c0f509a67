"""x² + y² = a and xy = b, whose four roots have a closed form."""

import numpy as np

from hamid_jax.solve.system import Instance, System

CIRCLE = System(np.array([[1.0, 1, 0], [0, 0, 1]]), np.array([[0, 2], [2, 0], [1, 1]]))
TARGETS = np.random.default_rng(0).normal(size=(12, 2))


def exact(target):
    plus, minus = np.sqrt(target[0] + 2 * target[1] * np.array([1, -1]) + 0j)
    halves = [(s * plus / 2, t * minus / 2) for s in (1, -1) for t in (1, -1)]
    return np.array([[p + m, p - m] for p, m in halves])


START = Instance(np.array([1 + 2j, 0.3 - 1j]), exact([1 + 2j, 0.3 - 1j]))


def assert_all_roots(found, targets):
    for roots, target in zip(found, targets, strict=True):
        assert len(roots) == 4
        assert np.abs(roots[:, None] - exact(target)).max(axis=2).min(axis=0).max() < 1e-10
