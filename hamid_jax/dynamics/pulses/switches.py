"""A model with sequences, written as one generator whose terms are switched on and off:

    H = w H₀ + Σ sₖ driveₖ,    with every rate times w.

A wait sets w to 1, and each step its own sₖ. So whatever finds a basis, the terms or the hidden
signs of a constant generator serves sequences too.
"""

from dataclasses import dataclass, replace

from hamid_jax.model.model import Model
from hamid_jax.model.operators import Operator
from hamid_jax.model.polynomial import SWITCH, Function, Polynomial, add_to
from hamid_jax.model.sequence import Step


@dataclass(frozen=True, eq=False)
class Switched:
    model: Model
    symbols: dict[str, int]  # of each switch, by its name
    _names: dict[str, str]  # by `_kind` of step

    def names(self, step: Step) -> tuple[str, ...]:
        """Of the switches that are on."""
        return (SWITCH,) * step.waits + ((self._names[_kind(step)],) if step.drive else ())


def switched(model: Model) -> Switched:
    if not model.has_sequences:
        return Switched(model, {}, {})
    kinds = {_kind(step): step for step in model.steps if step.drive}
    names = {kind: f"{SWITCH} {k}" for k, kind in enumerate(kinds)}
    # A rotation's switch holds its angle, whose sign it shares.
    functions = [Function(SWITCH)] + [
        Function(names[kind], () if step.waits else (step.duration.frozen(),))
        for kind, step in kinds.items()
    ]
    first = model.symbols.time + 1 + len(model.symbols.functions)
    hamiltonian: Operator = {}
    for k, operator in enumerate([model.hamiltonian, *(step.drive for step in kinds.values())]):
        for string, coefficient in operator.items():
            add_to(hamiltonian, string, coefficient * Polynomial.symbol(first + k))
    whole = replace(
        model,
        symbols=replace(model.symbols, functions=(*model.symbols.functions, *functions)),
        hamiltonian=hamiltonian,
        jumps=tuple((rate * Polynomial.symbol(first), c) for rate, c in model.jumps),
    )
    return Switched(whole, {each.name: first + k for k, each in enumerate(functions)}, names)


def _kind(step: Step) -> str:
    return repr((step.drive, None if step.waits else step.duration))


def terms_of(model: Model, step: Step) -> list[Polynomial]:
    """All coefficients that act in a step."""
    own = [*model.hamiltonian.values(), *model.jump_polynomials()] if step.waits else []
    return [*own, *step.drive.values()]
