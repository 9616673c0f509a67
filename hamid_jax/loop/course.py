"""What stays the same during a loop: the model, what may be measured, the budget and the aim."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hamid_jax.data.design import Design
from hamid_jax.dynamics.roles import roles_of
from hamid_jax.errors import InputError, UnsupportedError
from hamid_jax.fit.problem import Problem
from hamid_jax.fit.space import Space
from hamid_jax.fit.symmetries import Symmetries, symmetries_within_bounds
from hamid_jax.model.controls import Axis
from hamid_jax.model.evaluate import Point
from hamid_jax.model.polynomial import Polynomial, Symbols
from hamid_jax.plans.menu import Menu
from hamid_jax.plans.rows import RowModel
from hamid_jax.plans.targets import Targets
from hamid_jax.stats.prior import Normal

USUAL_ROUNDS, ROUNDS_TO_A_PRECISION = 20, 60
_POOL = 8192  # samples, among which a round's candidates are drawn
_SAMPLES_OF_SYMMETRIES = 256
_FIRST_SHOTS = 6  # for each row of the first batch, or each parameter if those are more
_WIDENING = 10.0  # of a stated prior's deviations, once the data have stopped fitting
_KEPT_BATCHES = 16  # under drift, before they must be absorbed into the prior


class Allowance(NamedTuple):
    """What a loop may spend, and when it may stop."""

    budget: float  # of shots or of time; ∞ if only a precision ends it
    rounds: int
    points: int  # the most rows of one batch
    stops_at_precision: bool  # which is then the targets' unit


@dataclass(frozen=True)
class _Form:
    """The part that is compiled into kernels."""

    slots: int  # actions of one batch
    symbols: Symbols
    targets: tuple[tuple[Any, ...], ...]  # the terms of each one's polynomial
    settings: tuple[Axis | None, ...]  # the model's; None where all experiments fix it
    fixes_settings: bool  # whether any experiment does
    times: Axis
    drifts: bool


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Course:
    model: RowModel
    prior: Space
    widest: Normal | None  # the stated prior after a restart
    symmetries: Symmetries
    margins: Float[Any, "2 parameters"]  # by which a draw may pass the lower and the upper bound
    times: Float[Any, " pool"]  # increasing
    settings: Float[Any, "pool settings"]  # 0 where no experiment leaves one open
    target_units: Any
    drift: Float[Any, " parameters"]  # the deviation of one step
    time_cost: Any  # 1 if the budget is laboratory time, and else 0
    fixed_cost: Any  # of one shot
    first_batch: Any
    budget: Any
    rounds: Any
    stops_at_precision: Any
    form: _Form = field(metadata={"static": True})

    @staticmethod
    def of(menu: Menu, targets: Targets, allowed: Allowance, drift: np.ndarray) -> "Course":
        if not RowModel.applies(menu):
            raise UnsupportedError(
                "this needs a model small enough for matrices, whose experiments have `measure`"
            )
        if (slots := allowed.points // int(menu.rows_of_options.max())) < 1:
            raise InputError(f"one shot gives {menu.rows_of_options.max()} rows; allow that many")
        pool, names = menu.samples(_POOL), menu.dynamics.model.settings
        order = np.lexsort([np.random.default_rng(0).random(len(pool.times)), pool.times])
        columns = [pool.settings.get(name, 0 * pool.times)[order] for name in names]
        stated = menu.prior.stated
        if stated is None and drift.any():
            stated = Normal.nothing(len(drift))
        form = _Form(
            slots,
            menu.dynamics.model.symbols,
            tuple(tuple(each.items()) for each in targets.formulas),
            tuple(menu.settings.get(name) for name in names),
            any(each.settings for each in menu.dynamics.model.experiments),
            menu.times,
            bool(drift.any()),
        )
        return Course(
            RowModel.of(menu),
            menu.prior.given(stated),
            stated and widened(menu.prior, stated),
            symmetries_within_bounds(Problem(menu.dynamics, _on_the_lattice(menu, pool))),
            _margins(menu),
            pool.times[order],
            np.reshape(columns, (len(names), len(order))).T,
            targets.units,
            drift,
            float(menu.counts_time),
            float(menu.cost(0.0)),
            first_batch(menu, slots),
            float(allowed.budget),
            float(allowed.rounds),
            allowed.stops_at_precision,
            form,
        )

    def cost(self, times: Any) -> Any:
        """Of one shot."""
        return self.time_cost * times + self.fixed_cost

    def targets(self, theta: Array) -> Float[Array, " targets"]:
        """In their units."""
        point = Point(self.form.symbols, theta, jnp.zeros(len(self.form.settings)), xp=jnp)
        values = [point.polynomial(Polynomial(dict(terms))) for terms in self.form.targets]
        return jnp.real(jnp.stack(values)) / self.target_units

    def settings_of(self, options: Array, chosen: Array) -> Float[Array, "rows settings"]:
        """The `chosen` ones, except where an option's experiment fixes them."""
        fixed = self.model.fixed[options]
        return jnp.where(jnp.isnan(fixed), chosen, fixed)

    def rows_needed(self, rounds: int) -> int:
        batches = min(rounds, _KEPT_BATCHES) if self.form.drifts else rounds
        return batches * self.form.slots


def first_batch(menu: Menu, slots: int) -> float:
    return _FIRST_SHOTS * max(slots, len(menu.units)) * float(menu.cost(menu.shortest))


def usual_points(menu: Menu) -> int:
    return int(menu.rows_of_options.max()) * min(max(2 * len(menu.units), 6), 48)


def widened(prior: Space, stated: Normal) -> Normal:
    """Two bounds alone, where a parameter has them."""
    factors = np.where(np.isfinite(prior.upper - prior.lower), 0.0, _WIDENING)
    factors = np.where(stated.logarithmic, math.sqrt(_WIDENING) * (factors > 0), factors)
    root = stated.root * factors[:, None]
    return Normal.of(stated.mean, root @ root.T, stated.logarithmic)


def _margins(menu: Menu) -> np.ndarray:
    """Draws that are reflected at a bound lose their correlations, and late times then look
    unresolved. The trace of a frequency goes on smoothly past its bound, so its draws may too. They
    stop halfway to 0, where a root or a quotient would fail."""
    bounds = np.nan_to_num([menu.prior.lower, menu.prior.upper], posinf=0, neginf=0)
    return np.abs(bounds) / 2 * roles_of(menu.dynamics).frequency


def _on_the_lattice(menu: Menu, pool: Design) -> Design:
    """The first samples, whose aliases are those of all."""
    first = np.argsort(pool.times, kind="stable")[:_SAMPLES_OF_SYMMETRIES]
    return Design(pool.times[first], {name: own[first] for name, own in pool.settings.items()})
