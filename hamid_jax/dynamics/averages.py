"""The mean of a trace over what varies from shot to shot, by quadrature.

    y(t) = ∫ p(ξ) y(t; ξ) dξ ≈ Σ wₖ y(t; ξₖ)

Rules form a ladder, each with twice the nodes of the last, which is climbed until two agree. They
are Gauss's, but for many nodes of a normal variable the midpoint rule, which then follows a faster
oscillation (Trefethen and Weideman, SIAM Rev. 56, 385). Several variables take a product of rules.
"""

import itertools
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from scipy.special import roots_hermitenorm, roots_legendre

from hamid_jax import limits

AT_ONCE = 4  # nodes
TYPICAL_NODES = 60  # of all rules that a trace tries
_MOST_OF_GAUSS = 24
_REACH = 6.5  # deviations, beyond which a normal variable has the weight 1e-10
# Two rules may differ by so many times the tolerance, as the finer one is far better than that.
_COARSER_RULE, _LEAST_GAP = 10.0, 1e-8
_AT_THE_FINEST = 1e-3
# Nodes of one variable that tell a good point from a bad one. A wild point would need thousands.
_ROUGH_NODES = 64
_FLAT = 1e-4  # of the largest value: the least that a channel is taken to vary


class Rule(NamedTuple):
    nodes: np.ndarray  # (nodes, variables)
    weights: np.ndarray


class Ladder(NamedTuple):
    """All rules in a row, in parts of `AT_ONCE` nodes."""

    nodes: Float[Any, "parts nodes variables"]
    weights: Float[Any, "parts nodes"]
    ends_a_rule: Bool[Any, " parts"]
    last_gap: Float[Any, ""]  # that will do when no finer rule is left
    usable: Int[Any, ""]  # the parts that may be climbed
    rough: Int[Any, ""]  # the parts of the rules that have few nodes

    def short(self, condition: Any) -> "Ladder":
        """Under the `condition`, a point that needs many nodes gets NaN."""
        return self._replace(usable=jnp.where(condition, self.rough, self.usable))

    def roughly(self) -> "Ladder":
        """A point that needs many nodes gets the mean by few."""
        return self._replace(usable=self.rough, last_gap=np.inf)


def _most_nodes(of_one: int, draws: tuple[str, ...]) -> int:
    return of_one if len(draws) == 1 else 16 * of_one


@cache
def rules_of(draws: tuple[str, ...]) -> list[Rule]:
    most = _most_nodes(limits.QUADRATURE_NODES, draws)
    totals = AT_ONCE << np.arange((most // AT_ONCE).bit_length())
    counts = np.unique(np.maximum(np.round(totals ** (1 / len(draws))), 2).astype(int))
    rules = []
    for count in counts.tolist():
        nodes, weights = zip(*(_rule(kind, count) for kind in draws), strict=True)
        products = np.prod(list(itertools.product(*weights)), axis=1)
        rules.append(Rule(np.array(list(itertools.product(*nodes))), products / products.sum()))
    return rules


def _rule(kind: str, count: int) -> tuple[np.ndarray, np.ndarray]:
    if kind == "uniform":
        return roots_legendre(count)
    if count <= _MOST_OF_GAUSS:
        return roots_hermitenorm(count)
    nodes = _REACH * ((2 * np.arange(count) + 1) / count - 1)
    return nodes, np.exp(-(nodes**2) / 2)


def ladder_of(draws: tuple[str, ...]) -> Ladder:
    parts, rough = [], 0
    for nodes, weights in rules_of(draws):
        count = -(-len(weights) // AT_ONCE)
        if len(weights) <= _most_nodes(_ROUGH_NODES, draws):
            rough += count
        padded = np.pad(weights, (0, count * AT_ONCE - len(weights))).reshape(count, AT_ONCE)
        nodes = np.resize(nodes, (count, AT_ONCE, len(draws)))
        parts.append((nodes, padded, np.arange(count) == count - 1))
    nodes, weights, ends = map(np.concatenate, zip(*parts, strict=True))
    return Ladder(nodes, weights, ends, _AT_THE_FINEST, len(ends), rough)


class _State(NamedTuple):
    part: Array
    so_far: Array
    last: Array  # the last whole rule's mean
    gap: Array  # from the one before


def averaged(
    ladder: Ladder,
    of_draws: Callable[[Array], Array],
    shape: tuple[int, ...],
    tolerance: Array,
    sampled: Bool[Array, "channels points"] | bool,
) -> Float[Array, "rows channels points"]:
    """Row 0 is the trace, by which the rules are compared. NaN if no two agree.

    Only what is `sampled` counts. A Ramsey fringe would need many nodes at the late times of a T₁.
    """
    allowed = jnp.maximum(_COARSER_RULE * tolerance, _LEAST_GAP)

    def add(state: _State) -> _State:
        k = state.part
        mean = state.so_far + jnp.tensordot(
            ladder.weights[k], jax.vmap(of_draws)(ladder.nodes[k]), 1
        )
        sizes = jnp.maximum(jnp.ptp(mean[0], axis=1), _FLAT * jnp.abs(mean[0]).max())
        changes = jnp.where(sampled, jnp.abs(mean[0] - state.last[0]), 0.0)
        gaps = changes.max(axis=1) / jnp.where(sizes > 0, sizes, 1.0)
        ends = ladder.ends_a_rule[k]
        return _State(
            k + 1,
            jnp.where(ends, 0.0, mean),
            jnp.where(ends, mean, state.last),
            jnp.where(ends, gaps.max(), state.gap),
        )

    def going(state: _State) -> Array:
        return (state.gap > allowed) & (state.part < ladder.usable)

    first = _State(jnp.array(0), jnp.zeros(shape), jnp.full(shape, jnp.inf), jnp.array(jnp.inf))
    found = jax.lax.while_loop(going, add, first)
    return jnp.where(found.gap <= jnp.maximum(allowed, ladder.last_gap), found.last, jnp.nan)
