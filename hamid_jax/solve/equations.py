"""The model's side of the paper's Eq. 9: its invariants as polynomials in the parameters."""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np
from sympy.polys.matrices import DomainMatrix

from hamid_jax import limits
from hamid_jax.errors import UnsupportedError
from hamid_jax.model.dynamics import Dynamics
from hamid_jax.model.exact import minimal_order
from hamid_jax.model.expression import Polynomial, degree, polynomial_ring
from hamid_jax.solve.system import System

# Past these, the algebra itself takes minutes.
_MOST_TERMS = {"markov": 4000, "transfer": 400}
_MOST_DENSE_TERMS = 500_000


@dataclass(frozen=True, eq=False)
class Equations:
    """In unknowns x = θ, or x = θ² where `squared`."""

    order: int
    every: System  # in the order of `realize.invariants`
    chosen: list[int]  # the lowest-order independent rows, one for each unknown
    squared: np.ndarray
    paths: int  # Bézout's bound on the number of roots


def too_large(how: str) -> UnsupportedError:
    return UnsupportedError(
        f"the polynomial system is too large to finish: {how}; use estimator=ml, which needs no "
        "polynomials"
    )


def derive_equations(dynamics: Dynamics, kind: str) -> Equations:
    """`kind` is `transfer` or `markov`."""
    unknowns, states = len(dynamics.names), len(dynamics.states)
    if unknowns > limits.POLYNOMIAL_UNKNOWNS or states > limits.POLYNOMIAL_STATES:
        raise too_large(
            f"{unknowns} unknowns and {states} states, where the limits are "
            f"{limits.POLYNOMIAL_UNKNOWNS} and {limits.POLYNOMIAL_STATES}"
        )
    order = minimal_order(dynamics)
    if kind == "markov":
        polynomials = [m for row in _markov(dynamics, 2 * order, _MOST_TERMS[kind]) for m in row]
    else:
        polynomials = _transfer(dynamics, order)
    monomials = sorted({m for polynomial in polynomials for m in polynomial})
    exponents = np.array(monomials, int).reshape(-1, unknowns)
    squared = (exponents % 2).sum(axis=0) == 0
    coefficients = np.array([[float(p.get(m, 0)) for m in monomials] for p in polynomials])
    every = System(coefficients, exponents // (1 + squared))
    chosen = _independent(every, [degree(p) for p in polynomials])
    if len(chosen) < unknowns:
        raise UnsupportedError(
            f"the traces fix only {len(chosen)} combinations of the {unknowns} parameters, so "
            "the equations have no isolated roots; `hamid check` tells which are lost"
        )
    degrees = [every.exponents[coefficients[row] != 0].sum(axis=1).max() for row in chosen]
    if (paths := math.prod(map(int, degrees))) > limits.POLYNOMIAL_BEZOUT:
        raise too_large(f"its degrees multiply to {paths}, over {limits.POLYNOMIAL_BEZOUT}")
    return Equations(order, every, chosen, squared, paths)


def _markov(dynamics: Dynamics, count: int, most_terms: int) -> list[list[Polynomial]]:
    zero = dynamics.zero
    state = [[zero + int(x) for x in row] for row in dynamics.initial]
    sequence = []
    for _ in range(count):
        if max(len(x) for row in state for x in row) > most_terms:
            raise too_large(f"over {most_terms} terms in one equation")
        outputs = [zero] * len(dynamics.channels)
        for (k, j), entry in dynamics.readout.items():
            outputs[k] = outputs[k] + entry * state[j][dynamics.experiment[k]]
        sequence.append(outputs)
        following = [[zero] * len(row) for row in state]
        for (i, j), entry in dynamics.generator.items():
            following[i] = [a + entry * b for a, b in zip(following[i], state[j], strict=True)]
        state = following
    return sequence


def _transfer(dynamics: Dynamics, order: int) -> list[Polynomial]:
    zero, size = dynamics.zero, len(dynamics.states)
    markov = _markov(dynamics, size, _MOST_TERMS["transfer"])
    rows = [[dynamics.generator.get((i, j), zero) for j in range(size)] for i in range(size)]
    denominator = DomainMatrix(rows, (size, size), zero.ring.to_domain()).charpoly()

    def numerators(count: int) -> list[list[Polynomial]]:
        return [
            [
                sum((denominator[k - j] * markov[j][c] for j in range(k + 1)), zero)
                for k in range(count)
            ]
            for c in range(len(dynamics.channels))
        ]

    if order < size:  # ERA's realization is minimal, so cancel the poles that no channel shows
        with_s = polynomial_ring(len(dynamics.names) + 1)
        full, *others = (
            with_s({(k, *m): c for k, part in enumerate(row[::-1]) for m, c in part.items()})
            for row in [denominator, *numerators(size)]
        )
        # SymPy's gcd packs a polynomial into one integer, with room for every possible term.
        if math.prod(power + 1 for power in full.degrees()) > _MOST_DENSE_TERMS:
            raise too_large("its hidden poles cannot be cancelled")
        minimal = full.exquo(reduce(lambda a, b: a.gcd(b), others, full))
        denominator = [
            zero.ring({m[1:]: c for m, c in minimal.items() if m[0] == power})
            for power in range(order, -1, -1)
        ]
        denominator = [c / denominator[0].LC for c in denominator]
    return [*denominator[1:], *(q for row in zip(*numerators(order), strict=True) for q in row)]


def _independent(every: System, degrees: list[int]) -> list[int]:
    """Greedily, the rows of lowest degree whose gradients are independent at a random point."""
    point = np.exp(2j * np.pi * np.random.default_rng(0).random(every.unknowns))
    gradients = every.gradients(point).reshape(len(degrees), -1)[:, 1:]
    # Where parameters are in large or small units, known terms dwarf them; scale that out.
    gradients /= np.abs(gradients).max(axis=1, keepdims=True) + 1e-300
    chosen: list[int] = []
    for row in np.argsort(degrees, kind="stable").tolist():
        if np.linalg.matrix_rank(gradients[[*chosen, row]], tol=1e-10) > len(chosen):
            chosen.append(row)
    return chosen
