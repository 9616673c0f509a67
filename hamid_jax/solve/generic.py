"""All roots of one generic instance of a system, found once and kept on disk.

A random point x₀ is a root of f(x) = f(x₀). Carrying a root round a closed loop of targets can
bring it back as another root, and enough loops find them all. This is the monodromy method of
Duff et al., Solving polynomial systems via homotopy continuation and monodromy.
"""

import json
import logging
from contextlib import suppress

import numpy as np

from hamid_jax.files import write_atomically
from hamid_jax.machine import cache_folder
from hamid_jax.solve.pool import Pool
from hamid_jax.solve.refusals import too_large
from hamid_jax.solve.system import Instance, System, distinct
from hamid_jax.solve.tracker import SHORT_STEPS, track_on_host

_MOST_ROOTS = 400  # every trial tracks them all
# The search ends when this many rounds of this many loops have found nothing new.
_QUIET_ROUNDS, _LOOPS_AT_ONCE = 3, 16
_SIZES = (0.5, 1.5)  # of random coordinates: near 1, as the dimensionless unknowns are

log = logging.getLogger(__name__)


def generic_instance(system: System, pool: Pool | None) -> Instance:
    """From PHCpack's black box where there is a pool. Monodromy adds any root that is missing."""
    rng = np.random.default_rng(0)
    seed = _random_points(rng, (1, system.unknowns))
    target = system(seed[0])
    path = cache_folder() / "roots" / f"{system.digest()}-{'phcpack' if pool else 'own'}.json"
    with suppress(OSError, ValueError, TypeError):
        roots = np.array(json.loads(path.read_text()), float) @ [1, 1j]
        if roots.shape[1:] == (system.unknowns,) and distinct(system.polish(roots, target)).all():
            return Instance(target, roots)
    roots = seed
    if pool:
        log.info("PHCpack is solving a generic instance (once; about half a minute at n=4)")
        roots = np.vstack([roots, *pool.black_box(system, target[None])])
    roots = _monodromy(system, target, roots[distinct(roots)], rng)
    # One order, however the roots were found.
    roots = roots[np.argsort(roots.real.sum(axis=1))]
    with suppress(OSError):  # without a cache the next run merely solves again
        write_atomically(path, json.dumps(np.stack([roots.real, roots.imag], -1).tolist()))
    return Instance(target, roots)


def random_target(system: System, seed: int) -> np.ndarray:
    return system(_random_points(np.random.default_rng(seed), (system.unknowns,)))


def _random_points(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    return rng.uniform(*_SIZES, shape) * np.exp(2j * np.pi * rng.random(shape))


def _monodromy(
    system: System, target: np.ndarray, roots: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Carry the known roots round random triangles until no new one comes back.

    {(x, c): f(x) = c} is a graph and so irreducible: loops connect every root to every other.
    """
    quiet = 0
    while quiet < _QUIET_ROUNDS:
        corners = system(_random_points(rng, (2, _LOOPS_AT_ONCE, system.unknowns)))
        carried = roots
        for start, end in zip([target, *corners], [*corners, target], strict=True):
            carried = track_on_host(system, carried, start, end, SHORT_STEPS)
        known = len(roots)
        for returned in carried:
            roots = np.vstack([roots, system.polish(returned, target)])
            roots = roots[distinct(roots)]
        quiet = quiet + 1 if len(roots) == known else 0
        if len(roots) > _MOST_ROOTS:
            raise too_large(f"over {_MOST_ROOTS} roots")
    return roots
