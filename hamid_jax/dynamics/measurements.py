"""A model's channels as sums of fixed observables on fixed preparations, in no basis yet."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hamid_jax.dynamics.system import CONSTANT, Entries, LinearSystem, Probe, Weights, pruned
from hamid_jax.model.model import Model
from hamid_jax.model.operators import IDENTITY, Operator, String
from hamid_jax.model.polynomial import Monomial, Polynomial, add_to
from hamid_jax.model.states import Words

Observable = tuple[tuple[String, float], ...]  # traceless, and scaled so that the first weight is 1


class Preparation(NamedTuple):
    words: Words
    error: Polynomial
    delay: Polynomial
    sequence: int = 0  # the first experiment with the same one


@dataclass(frozen=True)
class Measurements:
    preparations: list[Preparation]
    observables: list[Observable]
    coefficients: dict[tuple[int, int, int], Polynomial]  # by channel, preparation and observable
    offsets: list[Polynomial]  # each channel's multiple of the identity


def preparations_of(model: Model) -> Iterator[list[Preparation]]:
    """Those of each experiment's mixture."""
    firsts: dict[str, int] = {}
    for number, each in enumerate(model.experiments):
        first = firsts.setdefault(repr(each.sequence), number)
        delay = each.delay if each.sequence is None else Polynomial()
        yield [
            Preparation(words, each.preparation_error, delay, first) for _, words in each.mixture
        ]


def measurements_of(model: Model) -> Measurements:
    found = Measurements([], [], {}, [])
    observable_at: dict[Observable, int] = {}
    for experiment, own in zip(model.experiments, preparations_of(model), strict=True):
        prepared = []
        for (weight, _), preparation in zip(experiment.mixture, own, strict=True):
            if preparation not in found.preparations:
                found.preparations.append(preparation)
            prepared.append((weight, found.preparations.index(preparation)))
        total_weight = sum((weight for weight, _ in prepared), Polynomial())
        for operator in experiment.measure.values():
            channel = len(found.offsets)
            found.offsets.append(operator.get(IDENTITY, Polynomial()) * total_weight)
            for coefficient, observable in _fixed_observables(operator):
                number = observable_at.setdefault(observable, len(observable_at))
                for weight, index in prepared:
                    add_to(found.coefficients, (channel, index, number), coefficient * weight)
    found.observables.extend(observable_at)
    return found


def _fixed_observables(operator: Operator) -> list[tuple[Polynomial, Observable]]:
    """The traceless part as Σ monomial × observable."""
    by_monomial: dict[Monomial, list[tuple[String, float]]] = {}
    for string in sorted(operator.keys() - {IDENTITY}):
        for monomial, value in operator[string].items():
            by_monomial.setdefault(monomial, []).append((string, value.real))
    return [
        (Polynomial({monomial: terms[0][1]}), tuple((s, w / terms[0][1]) for s, w in terms))
        for monomial, terms in by_monomial.items()
    ]


def assemble(
    basis: str,
    generator: Entries,
    measurements: Measurements,
    states_of: Callable[[Preparation], list[tuple[Polynomial, np.ndarray]]],
    probe_of: Callable[[Observable], tuple[float, Weights]],
) -> LinearSystem:
    """A basis writes a preparation as weighted states, and an observable as offset + probe."""
    vectors: list[np.ndarray] = []
    delays: list[Polynomial] = []
    sequences: list[int] = []
    columns: list[list[tuple[Polynomial, int]]] = []  # those of each preparation, with weights
    for preparation in measurements.preparations:
        states = states_of(preparation)
        columns.append([(weight, len(vectors) + k) for k, (weight, _) in enumerate(states)])
        vectors += [vector for _, vector in states]
        delays += [preparation.delay] * len(states)
        sequences += [preparation.sequence] * len(states)
    observables = [probe_of(observable) for observable in measurements.observables]

    readout: Entries = {}
    probe_at: dict[tuple[int, int], int] = {}
    for channel, offset in enumerate(measurements.offsets):
        add_to(readout, (channel, CONSTANT), offset)
    for (channel, prepared, observed), coefficient in measurements.coefficients.items():
        add_to(readout, (channel, CONSTANT), coefficient, observables[observed][0])
        for weight, column in columns[prepared]:
            number = probe_at.setdefault((column, observed), len(probe_at))
            add_to(readout, (channel, number), coefficient * weight)
    probes = tuple(Probe(column, observables[observed][1]) for column, observed in probe_at)
    initial = np.array(vectors).T
    return pruned(
        LinearSystem(basis, generator, initial, tuple(delays), probes, readout, tuple(sequences))
    )
