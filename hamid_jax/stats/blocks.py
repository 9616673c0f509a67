"""Whether the residual r of many short runs is noise, overall and at each site.

Runs are short, channels share shots, and a mean of a few shots is far from normal. So channels are
first summed over each *block*, one experiment at one time. Blocks are independent, and Student's
test asks whether their mean is above 0, for

    smoothness:  Σ r r′ / √(Σ r² Σ r′²), where r′ is the channel's previous residual, and
    excess:      Σ (r² − its expectation), where shots say what that is.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy import sparse
from scipy.special import ndtr

from hamid_jax.floats import TINY
from hamid_jax.model.model import Model
from hamid_jax.stats.likelihood import Data, Likelihood, Points

_TOLERATED = 1.1  # times the shots' variance: so little more only widens the errors
_DISPERSED = 1e-4  # the p-value at which that is done
_MOST_COPIES = 4.0  # of each other that channels with shared shots are, in effect, taken to be


class Goodness(NamedTuple):
    p_value: Any
    site: Any  # where the misfit is, from 1; 0 if it is in no one place
    dispersion: Any  # of shots: the variance over what it should be, or 1 if that is by chance


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Blocks:
    """The test for one design. It runs in a kernel if `sums` is dense, and else with `xp=np`."""

    sums: Any  # over the channels of each experiment: all of them, and those at each site
    before: Int[Any, "channels points"]  # each value's predecessor; itself if it has none
    parameters: float
    sites: int = field(metadata={"static": True})

    @staticmethod
    def of(model: Model, present: np.ndarray, order: np.ndarray) -> "Blocks":
        """`present` is (channels, points), and `order` that of the points by settings and time."""
        pairs = [
            (k, min((s[0][0] for s in operator if s), default=0))
            for k, each in enumerate(model.experiments)
            for operator in (each.ideal or each.measure).values()
        ]
        number, site = np.array(pairs).T
        first, channels = number * (model.qubits + 1), np.arange(len(pairs))
        sums = sparse.csr_array(
            (np.ones(2 * len(pairs)), (np.append(first, first + site + 1), np.tile(channels, 2))),
            (len(model.experiments) * (model.qubits + 1), len(pairs)),
        )
        places = np.where(present[:, order], np.arange(len(order)), -1)
        latest = np.pad(np.maximum.accumulate(places, axis=1), ((0, 0), (1, 0)), constant_values=-1)
        before = np.empty(present.shape, np.int32)
        before[:, order] = np.where(latest[:, :-1] < 0, order, order[latest[:, :-1]])
        return Blocks(sums, before, float(len(model.parameters)), model.qubits)

    def of_fit(self, likelihood: Likelihood, data: Data, model: Points) -> Float[Array, ""]:
        return self.goodness(likelihood, data, model, jnp).p_value

    def goodness(self, likelihood: Likelihood, data: Data, model: Points, xp: Any) -> Goodness:
        residual, expected = standardised(likelihood, data, model, xp)
        used = data.weights > 0
        paired = used & xp.take_along_axis(used, self.before, 1)
        paired &= self.before != np.arange(used.shape[1])
        previous = xp.take_along_axis(residual, self.before, 1) * paired
        now, then, floor, sizes = (
            self._summed(each * paired) for each in (residual**2, previous**2, expected, 1.0)
        )
        scale = xp.sqrt(xp.maximum(now, floor) * xp.maximum(then, floor) / xp.maximum(sizes, 1))
        tests = [_above_zero(self._summed(residual * previous) / (scale + TINY), sizes > 0, xp)]
        dispersion = xp.ones(())
        if likelihood.noise_is_known:
            squares, due, fourth = map(self._summed, (residual**2, expected, expected**2))
            share = xp.maximum(1 - self.parameters / used.sum(), 1 / used.sum())
            tests.append(_too_large(squares, _TOLERATED * due, fourth, xp))
            is_dispersed = _too_large(squares, share * due, fourth, xp)[0] < _DISPERSED
            dispersion = xp.where(is_dispersed, squares[:, 0].sum() / (share * due[:, 0].sum()), 1)
        tries = np.append(1, np.full(self.sites, self.sites))
        least = xp.stack(tests).min(axis=0) * tries * 2 * len(tests)
        return Goodness(xp.minimum(least.min(), 1.0), least.argmin(), dispersion)

    def _summed(self, values: Points) -> Float[Any, "blocks 1+sites"]:
        return (self.sums @ values).T.reshape(-1, self.sites + 1)


def standardised(likelihood: Likelihood, data: Data, model: Points, xp: Any) -> tuple[Any, Any]:
    """The residual as a test may take it, and its variance if that is known, or else 0."""
    if not likelihood.noise_is_known:
        return likelihood.misfit(data, model, xp).residual, 0 * model
    own, tempered = (
        each.weights(data.values, data.weights, model, xp)
        for each in (likelihood, likelihood.tempered())
    )
    return tempered * (data.values - model), (tempered / (own + TINY)) ** 2


def _normal_tail(z: Any, xp: Any) -> Any:
    return ndtr(-z) if xp is np else jax.scipy.special.ndtr(-z)


def _above_zero(scores: Any, used: Any, xp: Any) -> Any:
    """The p-value for each column of scores, whose variance is 1 or more for pure noise.

    Student's t is turned into a normal deviate as by Wallace (Ann. Math. Statist. 30, 1121).
    """
    count = xp.maximum(used.sum(axis=0), 1)
    mean, freedom = scores.sum(axis=0) / count, xp.maximum(count - 1, 1)
    variance = xp.maximum(((scores - mean) ** 2 * used).sum(axis=0) / freedom, 1)
    size = xp.sqrt(freedom * xp.log1p(mean**2 * count / variance / freedom))
    z = xp.sign(mean) * size * (8 * freedom + 1) / (8 * freedom + 3)
    return xp.where(count > 1, _normal_tail(z, xp), 1.0)


def _too_large(squares: Any, due: Any, fourth: Any, xp: Any) -> Any:
    """The p-value for each column, by the cube root of χ², which is nearly normal.

    Its variance is that of independent channels, or as much more as the blocks show.
    """
    total = due.sum(axis=0) + TINY
    ratio = squares.sum(axis=0) / total
    independent = 2 * fourth.sum(axis=0) + TINY
    shown = ((squares / xp.maximum(ratio, 1) - due * xp.minimum(ratio, 1)) ** 2).sum(axis=0)
    channels = xp.maximum(total / xp.maximum((due > 0).sum(axis=0), 1), _MOST_COPIES)
    spread = xp.clip(shown, independent, channels * independent) / (9 * total**2 + TINY)
    z = (xp.cbrt(ratio) - 1 + spread) / xp.sqrt(spread)
    return xp.where(due.any(axis=0), _normal_tail(z, xp), 1.0)
