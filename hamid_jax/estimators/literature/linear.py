"""What the methods share that are linear in the unknowns. For each measured string O,

    d⟨O⟩/dt = Σₖ xₖ ⟨Qₖ⟩,    with Qₖ = i[hₖ, O] for a term hₖ of H, and its like for a jump,

where each xₖ is a parameter or its inverse, and x₀ = 1 stands for the known terms.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hamid_jax import limits
from hamid_jax.dynamics.pauli import Pauli, pauli_of
from hamid_jax.dynamics.strings import Heisenberg, expectation
from hamid_jax.errors import UnsupportedError
from hamid_jax.fit.problem import Estimates, Problem
from hamid_jax.model.bases import parity
from hamid_jax.model.operators import IDENTITY, String
from hamid_jax.model.polynomial import Monomial, Polynomial
from hamid_jax.model.reader import Experiment

_FULL_RANK = 1e-9  # of the largest eigenvalue of the normal equations, with a unit diagonal


class Channel(NamedTuple):
    """It reads offset + gain × ⟨string⟩."""

    experiment: int
    string: Pauli
    gain: float
    offset: float
    shots: int  # in units of one basis's, for bitstrings


class Unknowns(NamedTuple):
    """From x to the parameters, inside a kernel."""

    inverted: Any
    lower: Any
    upper: Any

    def at(self, x: Array, stderr: Array) -> tuple[Array, Array]:
        values = jnp.where(self.inverted, 1 / x, x)
        # A rate that comes out negative is the longest time, and not the shortest.
        values = jnp.where(self.inverted & (values < 0) & (self.lower >= 0), self.upper, values)
        return jnp.clip(values, self.lower, self.upper), jnp.where(
            self.inverted, stderr / x**2, stderr
        )


@dataclass(frozen=True)
class LinearModel:
    """Raises UnsupportedError, in the name of `method`, for a model that is not of this form."""

    problem: Problem
    method: str

    def __post_init__(self) -> None:
        model, present = self.problem.dynamics.model, self.problem.present
        self.require(not model.is_pulsed, "one constant generator, with no sequence or average")
        self.require(max(model.levels) == 2, "qubits")
        self.require(not model.settings, "a model without settings")
        self.require(present is None or present.all(), "every channel at every time")
        for each in model.experiments:
            is_plain = len(each.mixture) == 1 and not (each.delay or each.preparation_error)
            self.require(is_plain, "known product states, with no delay")

    def require(self, holds: Any, what: str) -> None:
        if not holds:
            raise UnsupportedError(f"{self.method} needs {what}; use estimator=ml")

    def channels(self) -> list[Channel]:
        found = []
        for number, experiment in enumerate(self.problem.dynamics.model.experiments):
            for operator in experiment.measure.values():
                known = {string: entry.number for string, entry in operator.items()}
                offset = known.pop(IDENTITY, 0.0)
                is_plain = len(known) == 1 and None not in (offset, *known.values())
                self.require(is_plain, "one Pauli string in each channel, and a known detector")
                ((string, gain),) = known.items()
                shots = _bases_that_read(experiment, string)
                found.append(Channel(number, pauli_of(string), gain or 0.0, offset or 0.0, shots))
        return found

    def rates(
        self, channels: list[Channel]
    ) -> tuple[list[list[tuple[Pauli, int, float]]], Unknowns]:
        """For each channel: its Q's strings, each with its k and its factor."""
        heisenberg = Heisenberg(self.problem.dynamics.model)
        rates = {s: heisenberg.rate_of_change(s) for s in {each.string for each in channels}}
        place, unknowns = self.unknowns([entry for own in rates.values() for entry in own.values()])
        terms = {
            string: [(q, place[m], v.real) for q, entry in own.items() for m, v in entry.items()]
            for string, own in rates.items()
        }
        return [terms[each.string] for each in channels], unknowns

    def unknowns(self, entries: list[Polynomial]) -> tuple[dict[Monomial, int], Unknowns]:
        """With the k of each monomial."""
        problem, count = self.problem, len(self.problem.names)
        monomials = {monomial for entry in entries for monomial in entry if monomial}
        powers = dict(monomial[0] for monomial in monomials)
        self.require(
            len(powers) == len(monomials)
            and all(len(m) == 1 and m[0][0] < count and abs(m[0][1]) == 1 for m in monomials),
            "coefficients that are linear in the parameters, or in their inverses",
        )
        inverted = np.array([powers.get(k) == -1 for k in range(count)])
        place = {(): 0} | {monomial: 1 + monomial[0][0] for monomial in monomials}
        return place, Unknowns(inverted, problem.lower, problem.upper)

    def at_the_start(self, string: Pauli, experiment: int) -> int:
        ((_, words),) = self.problem.dynamics.model.experiments[experiment].mixture
        return expectation(string.letters(), words)

    def require_room(self, numbers: int) -> None:
        self.require(numbers <= limits.JACOBIAN_ENTRIES, "fewer channels, samples or parameters")

    def require_full_rank(self, design: np.ndarray, what: str) -> None:
        """`design` has a column for each parameter."""
        unit = design / np.maximum(np.linalg.norm(design, axis=0), np.finfo(float).tiny)
        sizes, directions = np.linalg.eigh(unit.T @ unit)
        unidentifiable = np.abs(directions[:, sizes <= _FULL_RANK * sizes[-1]]).sum(axis=1)
        self.require(
            not unidentifiable.any(),
            f"{what} that fix {self.problem.names[unidentifiable.argmax()]}",
        )


def _bases_that_read(experiment: Experiment, string: String) -> int:
    sites = [site for site, _ in string]
    return sum(parity(basis, sites) == string for basis in experiment.bases) or 1


class Answer(NamedTuple):
    values: Float[Any, " parameters"]
    stderr: Float[Any, " parameters"]

    def as_estimates(self) -> Estimates:
        """On the host, with a row for each trial. These methods have no test of their own."""
        return Estimates(self.values, None, self.stderr)
