"""Recognising, from the dynamics alone, a chain that is prepared and probed at one end.

Every channel of such a model is offset + gain × Re(phase × Σ wₖ exp(iλₖt)), where λ are the
eigenvalues of a tridiagonal matrix J and w the squared first components of its eigenvectors.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hamid_jax.model.dynamics import Dynamics
from hamid_jax.model.expression import Polynomial, degree
from hamid_jax.model.pauli import IDENTITY


@dataclass(frozen=True, eq=False)
class Chain:
    """`matrix @ θ + constant` lists J's diagonal, its couplings, the gain and the offsets."""

    sites: int
    paired: bool  # J's diagonal is zero, so its eigenvalues come as ±λ with equal weights
    phases: np.ndarray  # complex, one a channel
    matrix: np.ndarray
    constant: np.ndarray

    @property
    def lines(self) -> int:
        return (self.sites + 1) // 2 if self.paired else self.sites

    @property
    def gain_row(self) -> int:
        return 2 * self.sites - 1


def find_chain(dynamics: Dynamics) -> Chain | None:
    zero = dynamics.zero
    generator = dynamics.generator
    if any(generator.get((j, i), zero) != -entry for (i, j), entry in generator.items()):
        return None
    identity = dynamics.states.index(IDENTITY) if IDENTITY in dynamics.states else -1
    touched = {j for _, j in dynamics.readout} | set(dynamics.initial.nonzero()[0].tolist())
    end: list[int] = sorted(touched - {identity})
    if len(end) not in (1, 2) or (jacobi := _walk(dynamics, end)) is None:
        return None
    diagonal, couplings = jacobi
    channels = range(len(dynamics.channels))
    probes: Any = [[dynamics.readout.get((k, j), zero) for j in end] for k in channels]
    gain = next((entry.monic() for row in probes for entry in row if entry), zero)
    if not gain or any(entry != gain * entry.LC for row in probes for entry in row):
        return None
    unit = np.array([1, 1j][: len(end)])
    weights = np.array([[float(entry.LC) for entry in row] for row in probes]) @ unit.conj()
    phases = weights * (unit @ dynamics.initial[end])[dynamics.experiment]
    paired = len(end) == 1
    if not (phases.real if paired else phases.imag).any() or (paired and not couplings):
        return None  # cosines alone do not tell the signs of unpaired lines
    offsets = [dynamics.readout.get((k, identity), zero) for k in channels]
    entries = [*diagonal, *couplings, gain, *offsets]
    if any(degree(entry) > 1 for entry in entries):
        return None
    table = np.zeros((len(entries), len(dynamics.names) + 1))
    for row, entry in zip(table, entries, strict=True):
        for monomial, value in entry.items():
            row[monomial.index(1) if any(monomial) else -1] = float(value)
    return Chain(len(diagonal), paired, phases.astype(complex), table[:, :-1], table[:, -1])


def _walk(dynamics: Dynamics, end: list[int]) -> tuple[list[Polynomial], list[Polynomial]] | None:
    """J's entries, site by site. A site is one state, or two that act as x + iy."""
    zero = dynamics.zero
    neighbours: dict[int, set[int]] = {}
    for i, j in dynamics.generator:
        neighbours.setdefault(i, set()).add(j)

    def entry(i: int, j: int) -> Polynomial:
        return dynamics.generator.get((i, j), zero)

    site, seen = end, set(end)
    diagonal: list[Polynomial] = []
    couplings: list[Polynomial] = []
    while True:
        diagonal.append(entry(site[-1], site[0]))
        beyond = sorted({j for i in site for j in neighbours.get(i, ())} - seen)
        if not beyond:
            return diagonal, couplings
        if len(beyond) != len(site):
            return None
        seen.update(beyond)
        block = [entry(i, j) for i in site for j in beyond]
        if len(site) == 2:
            # The block must multiply by a real or an imaginary number; swapping the next
            # site's x and y undoes a complex conjugation.
            if block[0] != block[3] or block[1] != -block[2]:
                beyond.reverse()
                block = [entry(i, j) for i in site for j in beyond]
            if block[0] != block[3] or block[1] != -block[2] or (block[0] and block[1]):
                return None
        couplings.append(block[0] or block[1])
        site = beyond
