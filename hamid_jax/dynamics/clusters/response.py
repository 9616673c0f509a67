"""The whole states of interacting qubits as one kernel, from the parameters to the channels.

`Simulation` prepares each call of `kernel.py` on the host. This does so on the device, for a
constant generator, so that a batch of fits needs no host. Each parameter has a variant of the
state, with that parameter a small step away, and the difference gives its derivative.
"""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hamid_jax.device.linalg import stored
from hamid_jax.dynamics.clusters.kernel import Cluster, Programme, Strings, evolve_cluster
from hamid_jax.dynamics.clusters.layout import Slots
from hamid_jax.dynamics.clusters.method import Method
from hamid_jax.dynamics.clusters.readout import Readout, readout_of
from hamid_jax.dynamics.clusters.simulation import STATE_COPIES, prepared_sites
from hamid_jax.dynamics.dynamics import Dynamics
from hamid_jax.dynamics.pulses.cost import Cost
from hamid_jax.dynamics.response import over_groups
from hamid_jax.dynamics.sampling import Sampling
from hamid_jax.dynamics.scales import Scales
from hamid_jax.dynamics.tables import coefficient_table, monomials_in
from hamid_jax.dynamics.time_grid import TimeGrid
from hamid_jax.model.evaluate import Point
from hamid_jax.model.polynomial import Monomial, Polynomial, Symbols

_STEP = 1e-7  # of a parameter's size: the error of a difference, beside 1e-9 of rounding
_TERMS_A_SAMPLE = 14  # of Chebyshev's series, where the samples resolve the dynamics
_OPERATIONS_A_PRODUCT = 10  # on gathered numbers, over one in a product of matrices
_MOST_WEIGHTS = 2**22  # in the table of the detector


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class StateResponse:
    """With the interface of `Response`. Each table has a last axis of `monomials`."""

    diagonal: Slots
    flips: Slots
    probes: np.ndarray
    kets: np.ndarray  # (sites, states, 2)
    terms: np.ndarray  # (terms + 1, monomials)
    errors: np.ndarray  # (states, monomials), of the preparations
    delay: np.ndarray
    # A channel is Σ weights × means[places], where the last of the means is the constant 1.
    places: np.ndarray  # (channels, width)
    weights: np.ndarray  # (channels, width, monomials)
    scales: np.ndarray  # of the parameters
    points: Any  # those after the first so many are padding
    symbols: Symbols = field(metadata={"static": True})
    monomials: tuple[Monomial, ...] = field(metadata={"static": True})
    is_ket: bool = field(metadata={"static": True})

    @staticmethod
    def of(dynamics: Dynamics, sampling: Sampling) -> "StateResponse":
        """For a model whose `whole_state_cost` is finite."""
        readout, grid = _readout(dynamics), sampling.time_grid
        simulation, rows = readout.simulation, readout.by_channel()
        ((part,),) = (kind.parts for kind in simulation.kinds(None) or ())
        width = max(map(len, rows))
        padded = [own + [(0, Polynomial())] * (width - len(own)) for own in rows]
        # The kernel reads the probes in the order of `part.probes`.
        place_of = (
            np.argsort(part.probes)[None] + len(part.masks) * np.arange(simulation.states)[:, None]
        )
        place_of = np.append(place_of, place_of.shape[0] * len(part.masks))
        groups = (
            [*(simulation.schedule.terms.polynomials[k] for k in part.terms), Polynomial()],
            [dynamics.measurements.preparations[k].error for k in readout.prepared],
            [readout.experiment.delay],
            [weight for own in padded for _, weight in own],
        )
        monomials = monomials_in(entry for group in groups for entry in group)
        terms, errors, delay, weights = (coefficient_table(g, monomials).real for g in groups)
        duration = np.abs(grid.times).max() or 1.0
        return StateResponse(
            part.diagonal,
            part.flips,
            part.masks,
            simulation.kets.swapaxes(0, 1),
            terms,
            errors,
            delay[0],
            place_of[np.array([[mean for mean, _ in own] for own in padded])],
            weights.reshape(len(rows), width, -1),
            Scales(dynamics, grid.settings).at(1 / duration, 1.0),
            _points(sampling),
            dynamics.model.symbols,
            monomials,
            simulation.is_ket,
        )

    def trace(self, theta: Array, time_grid: TimeGrid) -> Float[Array, "channels points"]:
        return over_groups(partial(self._variants, theta[None]), time_grid)[0]

    def linearize(self, theta: Array, time_grid: TimeGrid) -> tuple[Array, Array]:
        both = self.trace_and_jacobian(theta, time_grid)
        return both[0], both[1:]

    def trace_and_jacobian(self, theta: Array, time_grid: TimeGrid) -> Array:
        steps = _STEP * jnp.maximum(jnp.abs(theta), self.scales)
        points = theta + jnp.vstack([0 * steps, jnp.diag(steps)])
        traces = over_groups(partial(self._variants, points), time_grid)
        return jnp.concatenate([traces[:1], (traces[1:] - traces[0]) / steps[:, None, None]])

    def _variants(
        self, points: Float[Array, "variants parameters"], time_grid: TimeGrid
    ) -> Float[Array, "variants channels points"]:
        def monomials_at(theta: Array) -> Array:
            return Point(self.symbols, theta, time_grid.settings, xp=jnp).monomials(self.monomials)

        monomials, count = jax.vmap(monomials_at, out_axes=1)(points), time_grid.points
        coefficients = self.terms @ monomials

        def strings(slots: Slots) -> Strings:
            own = coefficients[slots.terms] * slots.factors[:, :, None]
            return Strings(slots.masks, slots.signs, own[None])

        ends = time_grid.times[:, None] + self.delay @ monomials
        cluster = Cluster(
            strings(self.diagonal),
            strings(self.flips),
            prepared_sites(self.kets, self.errors @ monomials, self.is_ket, jnp),
            self.probes,
            jnp.diff(ends, axis=0, prepend=0.0),
        )
        never, steps = jnp.zeros(count, bool), jnp.arange(count)
        programme = Programme(
            self.points, 0 * steps, steps, never, never, Method().tolerance, jnp.inf
        )
        read = evolve_cluster(programme, cluster, samples=count, branches=False, whole=False)
        means = read.transpose(3, 2, 1, 0).reshape(len(points), -1, count)
        means = stored(jnp.pad(means, ((0, 0), (0, 1), (0, 0)), constant_values=1.0))
        weights = jnp.moveaxis(self.weights @ monomials, -1, 0)
        return (weights[..., None] * means[:, self.places]).sum(axis=2)


def _readout(dynamics: Dynamics) -> Readout:
    return readout_of(dynamics, tuple(range(len(dynamics.channels))))


def _points(sampling: Sampling) -> int:
    filled = sampling.present.reshape(-1, sampling.time_grid.points).any(axis=0)
    return int(np.flatnonzero(filled)[-1]) + 1


def is_ket(dynamics: Dynamics) -> bool:
    return _readout(dynamics).simulation.is_ket


def whole_state_cost(dynamics: Dynamics, sampling: Sampling) -> Cost:
    """Of one trace's derivatives. The work is ∞ for a model that `StateResponse` cannot take."""
    model, impossible = dynamics.model, Cost(np.inf, 0)
    detector = [*dynamics.measurements.coefficients.values(), *dynamics.measurements.offsets]
    monomials = monomials_in(detector)
    if (
        model.is_pulsed
        or len({repr(each.delay) for each in model.experiments}) > 1
        or model.symbols.time in model.symbols.variables_in(monomials)
    ):
        return impossible
    readout, variants = _readout(dynamics), 1 + len(dynamics.names)
    kinds, states = readout.simulation.kinds(None), readout.simulation.states
    weights = len(dynamics.channels) * max(map(len, readout.by_channel()))
    if not kinds or weights * (len(monomials) + variants) > _MOST_WEIGHTS:
        return impossible
    (kind,) = kinds
    probes, points = len(kind.parts[0].masks), sampling.time_grid.points
    products = (
        _points(sampling) * states * kind.amplitudes * (_TERMS_A_SAMPLE * kind.masks + probes)
    )
    numbers = (kind.masks + STATE_COPIES * states) * kind.amplitudes + points * (
        probes * states + weights
    )
    rows = variants * sampling.groups
    return Cost(float(_OPERATIONS_A_PRODUCT * products * rows), 8 * numbers * rows)
