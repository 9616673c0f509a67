"""All that a plan may choose from, what each choice costs, and what is known beforehand.

An *option* is what one shot gives: channels of one experiment that can be read together, or one
basis of its bitstrings. An *action* is an option at one time and one combination of settings.
"""

import itertools
import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from hamid_jax.data.design import Design
from hamid_jax.dynamics.dynamics import Dynamics, dynamics_of_text
from hamid_jax.dynamics.pulses.refusals import possible_rows
from hamid_jax.errors import InputError
from hamid_jax.fit.space import Space
from hamid_jax.inference.warnings import listed
from hamid_jax.model.controls import ANY, PRODUCT, Axis, tidy
from hamid_jax.model.model import Model, load_model
from hamid_jax.model.operators import Operator
from hamid_jax.model.writing import without_values
from hamid_jax.stats.bitstrings import channels_of_bases
from hamid_jax.stats.prior import Normal

_WORDS = ("0", "1", "x+", "x-", "y+", "y-")
_STATES, _BASES = 24, 9  # that are drawn, where all of them would be more
_ABOUT_A_VALUE = 0.1  # its share within which a parameter with no prior is taken to lie
_EARLY_SHARE = 0.15  # of the times that are tried, which grow geometrically
_FINEST = 1e-4  # of the longest time: the shortest that is tried where there is no step
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Menu:
    dynamics: Dynamics  # with an experiment for each state that may be chosen
    document: dict[str, Any]
    times: Axis
    settings: dict[str, Axis]  # those that the experiments leave open
    overhead: float
    counts_time: bool  # whether the budget is laboratory time, and not shots
    prior: Space
    nominal: np.ndarray  # for the parameters of which the prior says nothing; else NaN

    @cached_property
    def options(self) -> sparse.csr_array:
        """(options, channels): which of them each gives."""
        model = self.dynamics.model
        groups = channels_of_bases(model) if model.has_bitstrings else read_together(model)
        rows = np.arange(len(groups)).repeat([len(each) for each in groups])
        shape = (len(groups), len(self.dynamics.channels))
        return sparse.csr_array((np.ones(len(rows)), (rows, np.concatenate(groups))), shape)

    @property
    def rows_of_options(self) -> np.ndarray:
        """How many rows of a plan's table each takes."""
        sizes = np.diff(self.options.indptr)
        return np.ones_like(sizes) if self.dynamics.model.has_bitstrings else sizes

    def cost(self, times: Any) -> Any:
        """Of one shot."""
        return times + self.overhead if self.counts_time else 0 * times + 1.0

    @cached_property
    def units(self) -> np.ndarray:
        """Each parameter's deviation before the data, or else the size of its value."""
        sizes = np.abs(np.nan_to_num(self.nominal))
        # A candidate, or another value of 0, is measured by the others.
        sizes = np.where(
            sizes > _ROUNDING, sizes, np.median(sizes[sizes > _ROUNDING].tolist() or 1)
        )
        return np.where(
            self.prior.informs | (self.prior.period > 0), self.prior.deviations(), sizes
        )

    @property
    def centre(self) -> np.ndarray:
        return self.draws_of(np.full(len(self.nominal), 0.5))

    def draws(self, count: int, seed: int) -> np.ndarray:
        return self.draws_of(latin_hypercube(count, len(self.nominal), seed))

    def draws_of(self, uniform: np.ndarray) -> np.ndarray:
        near = self.nominal * (1 + _ABOUT_A_VALUE * (2 * uniform - 1))
        drawn = self.prior.draws(uniform, near)
        return np.where(self.is_candidate & ~self.prior.is_stated, self.nominal, drawn)

    @property
    def is_candidate(self) -> np.ndarray:
        return np.isin(self.dynamics.names, self.dynamics.model.candidates)

    def samples(self, most: int) -> Design:
        """All that are allowed, or about so many of them."""
        axes = [self.times, *self.settings.values()]
        counts = [max(min(axis.count, most), 1) for axis in axes]
        while np.prod(counts, dtype=float) > most:  # time needs the finest grid
            longest = int(np.argmax([counts[0] / 4, *counts[1:]]))
            counts[longest] = max(int(0.9 * counts[longest]), 1)
        columns = [a.spread(int(n)) for a, n in zip(axes[1:], counts[1:], strict=True)]
        times = self._some_times(int(counts[0]))
        table = np.array(list(itertools.product(*columns, times[self.cost(times) > 0])))
        design = Design(table[:, -1], dict(zip(self.settings, table.T, strict=False)))
        return possible_rows(self.dynamics.model, design, self.centre)

    @property
    def shortest(self) -> float:
        """The least time above 0 that is worth a try."""
        times = self.times
        if times.listed or times.low > 0:
            return min(each for each in times.listed or (times.low,) if each > 0)
        return times.step or _FINEST * times.high

    def _some_times(self, count: int) -> np.ndarray:
        """Off any coarser lattice, which would be blind to the frequencies that it aliases."""
        times = self.times
        if times.count <= count:
            return times.spread(count)
        early = np.geomspace(self.shortest, times.high, max(int(_EARLY_SHARE * count), 2))
        shares = np.arange(count - len(early)) + np.random.default_rng(0).random(count - len(early))
        spread = times.low + (times.high - times.low) * shares / max(len(shares), 1)
        return np.unique(tidy(times.nearest(np.append(early, spread))))


def menu_of(
    model: Model, stated: Normal | None, counts_time: bool, times: Axis | None, seed: int = 0
) -> Menu:
    """`times` serve if the model's controls name none. A `stated` prior replaces the model's."""
    controls = model.controls
    document = model.document | {"experiments": allowed_experiments(model, seed)}
    document["controls"] = document.get("controls", {})
    dynamics = dynamics_of_text(json.dumps(load_model(document).document))
    settings = {}
    for name in dynamics.column_settings:
        if controls and name in controls.settings:
            settings[name] = controls.settings[name]
        elif model.settings[name]:
            settings[name] = Axis.of_values(model.settings[name])
        else:
            raise InputError(
                f"controls.{name}: missing; write it like `{name}: {{min: -1, max: 1, step: 0.1}}`"
            )
    if (times := (controls and controls.times) or times) is None:
        raise InputError(
            "controls.t: missing; say which times may be chosen, as in "
            "`controls: {t: {min: 0, max: 60, step: 0.05}}`"
        )
    if dynamics.model.counts_repeats and not (times.step or times.listed):
        times = Axis(np.ceil(times.low), np.floor(times.high), 1.0)
    prior = Space.of(dynamics).given(stated)
    nominal = np.array([np.nan if p.value is None else p.value for p in model.parameters])
    nominal[len(nominal) - len(model.candidates) :] = _ROUNDING
    refuse_unknown(dynamics, prior, nominal)
    overhead = controls.overhead if controls else 0.0
    return Menu(dynamics, document, times, settings, overhead, counts_time, prior, nominal)


def blind_menu(model: Model, stated: Normal | None, counts_time: bool, times: Axis | None) -> Menu:
    """It rests on the prior alone, and never sees the model's values."""
    is_known = np.array([bool(p.prior) or np.isfinite(p.max - p.min) for p in model.parameters])
    is_known |= np.isin([p.name for p in model.parameters], model.candidates)
    if not (is_known := is_known | (stated is not None and stated.covers)).all():
        names = listed(np.array([p.name for p in model.parameters])[~is_known])
        raise InputError(
            f"rows are chosen here for the prior, and never for a `value`; give {names} a `min` "
            "and a `max`, or a `prior`. A built-in model gets bounds from model.tolerance"
        )
    return menu_of(load_model(without_values(model.document)), stated, counts_time, times)


def refuse_unknown(dynamics: Dynamics, prior: Space, nominal: np.ndarray) -> None:
    if (unknown := np.isnan(nominal) & np.isinf(prior.deviations())).any():
        raise InputError(
            f"nothing is known of {listed(np.array(dynamics.names)[unknown])}, and a plan must be "
            "made for some devices; give each a `min` and a `max`, a `prior`, or a `value`"
        )


def latin_hypercube(count: int, parameters: int, seed: int) -> np.ndarray:
    """Numbers between 0 and 1, which cover each parameter's range evenly."""
    rng = np.random.default_rng(seed)
    cells = rng.permuted(np.arange(count)[:, None].repeat(parameters, axis=1), axis=0)
    return (cells + rng.random(cells.shape)) / count


def allowed_experiments(model: Model, seed: int = 0) -> list[dict[str, Any]]:
    """The model's own, with the states and the bases that its controls allow."""
    own, controls = model.document.get("experiments", []), model.controls
    if not (controls and (controls.states or controls.bases)):
        if not own:
            raise InputError(
                "the model has no experiments to choose from; add some, or `states: product` and "
                "`bases: any` to its `controls`"
            )
        return own
    rng = np.random.default_rng(seed)
    if controls.bases and own and not model.has_bitstrings:
        raise InputError("controls.bases: the experiments have `measure`; leave one of them out")
    if own and not model.has_bitstrings:
        raise InputError(
            "controls.states: the experiments name their states; leave one of them out"
        )
    if controls.states or not own:
        states: Any = controls.states or PRODUCT
        if states == PRODUCT:
            states = _products(_WORDS, model.qubits, _STATES, rng, " ")
        own = [(own[0] if own else {}) | {"state": state} for state in states]

    def bases(entry: dict[str, Any]) -> list[str]:
        allowed = controls.bases or entry.get("bases", ANY)
        return _products("XYZ", model.qubits, _BASES, rng, "") if allowed == ANY else list(allowed)

    shared = bases({}) if controls.bases else None  # the same for all, which share their kernels
    return [entry | {"bases": shared or bases(entry)} for entry in own]


def _products(words: Any, sites: int, most: int, rng: np.random.Generator, joint: str) -> list[str]:
    """All of them, or so many. Among those each site has each word about equally often."""
    if len(words) ** min(sites, most) <= 1.5 * most:
        return [joint.join(each) for each in itertools.product(words, repeat=sites)]
    columns = [rng.permutation(np.resize(list(words), most)) for _ in range(sites)]
    return list(dict.fromkeys(joint.join(each) for each in zip(*columns, strict=True)))


def read_together(model: Model) -> list[np.ndarray]:
    """Channels of one experiment share a shot if they need the same basis on each common site."""
    found, first = [], 0
    for experiment in model.experiments:
        groups: list[tuple[dict[int, int], list[int]]] = []
        for channel, operator in enumerate(
            (experiment.ideal or experiment.measure).values(), first
        ):
            basis = _basis_of(operator)
            fitting = (
                each
                for each in groups
                if all(k > 0 and each[0].get(site, k) == k for site, k in basis.items())
            )
            if (group := next(fitting, None)) is None:
                groups.append(group := ({}, []))
            group[0].update(basis)
            group[1].append(channel)
        found += [np.array(channels) for _, channels in groups]
        first += len(experiment.measure)
    return found


def _basis_of(operator: Operator) -> dict[int, int]:
    """For each of its sites: 3 if it is diagonal there, the number of its one other basis matrix,
    or 0 if it has several."""
    found: dict[int, int] = {}
    for site, k in (factor for string in operator for factor in string):
        kind = 3 if (k + 1) ** 0.5 % 1 == 0 else k
        found[site] = kind if found.get(site, kind) == kind else 0
    return found
