"""Other points within the bounds whose traces are exactly those of a given point, signs aside.

Equal traces have equal transfer functions. Where those are small polynomials, all roots of
f(θ′) = f(θ) are all such points, and the list is complete. An end-probed chain needs no roots,
since its lines fix its entries. For any other model a search of the noiseless trace finds what it
can.
"""

from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace

import numpy as np

from hamid_jax.device.batch import batches_of
from hamid_jax.device.blocks import capacity_for
from hamid_jax.device.placement import to_host
from hamid_jax.device.rows import first_rows, place_rows
from hamid_jax.dynamics.poles import rate_bound
from hamid_jax.errors import UnsupportedError
from hamid_jax.fit.batched.data import data_of
from hamid_jax.fit.batched_solver import structure_of
from hamid_jax.fit.effort import EFFORTS
from hamid_jax.fit.paper.polynomial import Paper
from hamid_jax.fit.problem import Problem
from hamid_jax.fit.search.search import Search
from hamid_jax.fit.symmetries import equivalent_points
from hamid_jax.solve.phc_process import find_phcpack
from hamid_jax.solve.pool import Pool
from hamid_jax.solve.roots import RootFinder

_MOST_PATHS = 1000  # Bézout's bound; past it the generic roots take half a minute
_SEARCH = replace(EFFORTS["thorough"], work=6e10)
_REAL = 1e-6  # of a root's size, and so also how nearly it must satisfy the other equations
_SAME_TRACE = 1e-7  # of the trace's own size
_SAME_POINT = 1e-4  # of each parameter's size


@dataclass(frozen=True)
class Equivalents:
    points: list[np.ndarray]
    complete: bool


def equivalents_of(problem: Problem, theta: np.ndarray) -> Equivalents:
    """For an identifiable model. `problem` holds times that resolve it."""
    if structure_of(problem).proves_no_equivalents:
        return Equivalents([], complete=True)
    found = Equivalents([], complete=False)
    with suppress(UnsupportedError):
        found = _by_roots(problem, theta)
    if not found.complete:
        with suppress(UnsupportedError):
            found = Equivalents(found.points + _by_search(problem, theta), complete=False)
    size = np.abs(theta) + _SAME_POINT * np.abs(theta).max()
    distinct = [theta]
    for point in found.points:
        if all(
            (np.abs(np.abs(point) - np.abs(other)) > _SAME_POINT * size).any() for other in distinct
        ):
            distinct.append(equivalent_points(problem.dynamics, point)[0][0])
    return Equivalents(distinct[1:], found.complete)


def _by_roots(problem: Problem, theta: np.ndarray) -> Equivalents:
    paper = Paper(problem)
    equations, lower, upper = paper.equations, problem.lower, problem.upper
    if equations.paths > _MOST_PATHS:
        raise UnsupportedError("too many roots")
    frequency = rate_bound(problem.dynamics, theta, problem.sampling.time_grid.settings) / 2 or 1.0
    every, scale, _ = paper.dimensionless(
        frequency, 1.0 if problem.dynamics.calibrated else np.abs(problem.predict(theta)).max()
    )
    target = every((theta / scale) ** (1 + equations.squared))
    capacity = capacity_for(1, target.nbytes)
    with Pool(1) if find_phcpack() else nullcontext() as pool:
        finder = RootFinder.of(every.select(equations.chosen), pool)
        roots = to_host(
            finder.solve(
                place_rows(target[None, equations.chosen], capacity), first_rows(1, capacity)
            )[0]
        )[0]

    points = []
    for root in roots[np.isfinite(roots).all(axis=1)]:
        x = root.real
        real = (
            np.abs(root.imag).max() < _REAL * (1 + np.abs(x).max())
            and (x[equations.squared] >= 0).all()
        )
        if real and np.allclose(every(x), target, rtol=_REAL, atol=_REAL):
            point = scale * np.where(equations.squared, np.sqrt(np.abs(x)), x)
            point = np.where(equations.squared & (point > upper), -point, point)
            if ((point >= lower) & (point <= upper)).all():
                points.append(point)
    return Equivalents(points, complete=not np.isnan(roots).any())


def _by_search(problem: Problem, theta: np.ndarray) -> list[np.ndarray]:
    trace = problem.predict(theta)
    (batch,) = batches_of(trace[None])
    fits = to_host(
        Search(structure_of(problem), _SEARCH)(
            data_of(problem, batch), batch.rows
        ).progress.minima.fits
    )
    return list(fits.values[0, fits.cost[0] < _SAME_TRACE**2 * (trace**2).sum()])
