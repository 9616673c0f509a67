"""Recognising, from the dynamics alone, a chain that is prepared and probed at one end.

In the right basis such a system is A = iJ − Γ, with J real and tridiagonal (a Jacobi matrix) and
Γ diagonal. If Γ = γ I, every probe is Re(phase × Σ wₖ exp((iλₖ − γ) t)), where λ are J's
eigenvalues and w the squared first components of its eigenvectors. The lines (λ, w) fix J:
Burgarth, Maruyama and Nori, arXiv 0810.2866. The XX, Heisenberg and Ising chains have this form.
"""

from dataclasses import dataclass, replace

import numpy as np

from hamid_jax.dynamics.system import CONSTANT, Entries, LinearSystem, Probe, real_form
from hamid_jax.model.polynomial import Polynomial, Symbols, add_to

_ZERO = Polynomial()


@dataclass(frozen=True, eq=False)
class Chain:
    """Channel c reads offsets[c] + gain × Re(phases[c] × ⟨1| exp(A t) |1⟩)."""

    diagonal: list[Polynomial]
    couplings: list[Polynomial]
    decays: list[Polynomial]
    gain: Polynomial
    offsets: list[Polynomial]
    phases: np.ndarray  # complex
    exact: bool  # False where delays, unequal decays or drifts make the lines only a start

    @property
    def gain_may_invert(self) -> bool:
        """Whether −gain and −λ give the same trace by more than a change of parameters' signs."""
        return len(self.gain) > 1 and not self.phases.real.any()

    @property
    def invariants(self) -> list[Polynomial]:
        """All that the traces of an exact chain depend on, and fix."""
        return [*self.diagonal, *self.couplings, self.decays[0], self.gain, *self.offsets]

    @property
    def sites(self) -> int:
        return len(self.diagonal)

    @property
    def paired(self) -> bool:
        """Whether J's diagonal is zero, so that its eigenvalues come as ±λ with equal weights."""
        return not any(self.diagonal)

    @property
    def lines(self) -> int:
        return (self.sites + 1) // 2 if self.paired else self.sites


def jacobi_form(system: LinearSystem) -> LinearSystem | None:
    """The system as A = iJ − Γ on one complex state a site, or None if it is no such chain."""
    if system.quadratic:
        return None
    real = real_form(system)
    touched = {state for probe in real.probes for (state,) in probe.weights}
    end = sorted(touched | set(real.initial.nonzero()[0].tolist()))
    if len(end) not in (1, 2) or (generator := _walk(real.generator, end)) is None:
        return None
    units = dict(zip(end, (1, 1j), strict=False))  # the end's two states act as x + iy
    initial = np.zeros((1 + max((i for i, _ in generator), default=0), len(real.delays)), complex)
    initial[0] = sum(unit * real.initial[state] for state, unit in units.items())
    probes = tuple(
        Probe(column, {(0,): sum(w * units[state].conjugate() for (state,), w in weights.items())})
        for column, weights in real.probes
    )
    return replace(real, generator=generator, initial=initial, probes=probes)


def _walk(real: Entries, end: list[int]) -> Entries | None:
    """iJ − Γ, site by site. A site is one real state, or two that act as x + iy."""
    if any(i != j and real.get((j, i), _ZERO) + entry for (i, j), entry in real.items()):
        return None  # off the diagonal, A must be antisymmetric
    neighbours: dict[int, set[int]] = {}
    for i, j in real:
        neighbours.setdefault(i, set()).add(j)

    def block(rows: list[int], columns: list[int]) -> list[Polynomial]:
        return [real.get((i, j), _ZERO) for i in rows for j in columns]

    def is_complex_number(entries: list[Polynomial]) -> bool:
        return len(entries) == 1 or not (entries[0] - entries[3] or entries[1] + entries[2])

    generator: Entries = {}
    site, seen = end, set(end)
    for k in range(len(neighbours) + 1):
        own = block(site, site)
        if not is_complex_number(own):
            return None
        add_to(generator, (k, k), own[0] + (own[2] * 1j if len(site) == 2 else _ZERO))
        beyond = sorted({j for i in site for j in neighbours.get(i, ())} - seen)
        if not beyond:
            break
        if len(beyond) != len(site):
            return None
        if not is_complex_number(block(site, beyond)):
            beyond.reverse()  # swapping the next site's x and y undoes a complex conjugation
        link = block(site, beyond)
        # The next site's phase is free, so a real or an imaginary coupling is as good as any.
        if not is_complex_number(link) or (len(site) == 2 and link[0] and link[1]):
            return None
        generator[k, k + 1] = generator[k + 1, k] = (link[0] or link[1]) * 1j
        seen.update(site := beyond)
    return generator


def chain_of(jacobi: LinearSystem, channels: int, symbols: Symbols) -> Chain | None:
    """For a system in Jacobi's form. None unless the channels share a gain and show λ's signs."""
    own = [jacobi.generator.get((k, k), _ZERO) for k in range(jacobi.size)]
    diagonal, decays = [entry.imag for entry in own], [entry.real * -1.0 for entry in own]
    couplings = [jacobi.generator[k, k + 1].imag for k in range(jacobi.size - 1)]
    offsets, signals = [_ZERO] * channels, [_ZERO] * channels
    for (channel, number), entry in jacobi.readout.items():
        if number == CONSTANT:
            offsets[channel] = entry
        else:
            column, weights = jacobi.probes[number]
            signals[channel] += entry * complex(weights[0,] * jacobi.initial[0, column])
    if not any(signals):
        return None
    monomial, value = next(term for signal in signals for term in signal.items())
    gain = next(signal for signal in signals if signal) * (1 / value)
    phases = np.array([signal.get(monomial, 0) for signal in signals], complex)
    if gain.imag or any(s - gain * complex(z) for s, z in zip(signals, phases, strict=True)):
        return None
    paired = not any(diagonal)
    if not (phases.real if paired else phases.imag).any() or (paired and not couplings):
        return None  # cosines alone do not tell the signs of unpaired lines

    def varies(polynomial: Polynomial) -> bool:
        return max(symbols.variables_in(polynomial), default=0) >= symbols.parameters

    if any(map(varies, [*diagonal, *couplings, *decays, gain])):
        return None  # with a setting or the time
    steady = [
        Polynomial({m: v for m, v in o.items() if not varies(Polynomial({m: v}))}) for o in offsets
    ]
    exact = not any(jacobi.delays) and steady == offsets and all(d == decays[0] for d in decays)
    return Chain(diagonal, couplings, decays, gain, steady, phases, exact)
