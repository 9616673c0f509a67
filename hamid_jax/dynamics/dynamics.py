"""All that an estimator may know of a model. It holds no parameter's value."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np

from hamid_jax.dynamics.chain import Chain, chain_of
from hamid_jax.dynamics.measurements import Measurements, measurements_of
from hamid_jax.dynamics.pulses.switches import Switched, switched
from hamid_jax.dynamics.reduce import cheapest_system, smallest_linear_system
from hamid_jax.dynamics.system import CONSTANT, LinearSystem, real_form, with_constant_state
from hamid_jax.errors import InputError, UnsupportedError
from hamid_jax.model.model import Model, load_model
from hamid_jax.model.polynomial import Polynomial
from hamid_jax.model.reader import Experiment
from hamid_jax.model.writing import without_values


@dataclass(frozen=True, eq=False)
class Dynamics:
    names: tuple[str, ...]
    lower: np.ndarray
    upper: np.ndarray
    channels: tuple[str, ...]
    model: Model = field(repr=False)  # with the values taken out
    measurements: Measurements = field(repr=False)
    switched: Switched = field(repr=False)
    # The cheapest system, of `switched.model`. None where states with no matrix cost less.
    matrices: LinearSystem | None = field(repr=False)
    chain: Chain | None = field(repr=False)

    @property
    def constant(self) -> LinearSystem | None:
        """Poles and aliases come from it, so a model that has none lacks those."""
        return None if self.model.is_pulsed else self.matrices

    @property
    def system(self) -> LinearSystem:
        """For the steps that cannot do without a constant generator."""
        if self.model.is_pulsed:
            raise UnsupportedError(
                "this needs one constant generator, and the model has a `sequence`, an `average` "
                "or terms that change in time; use estimator=ml, with noise other than jitter"
            )
        return self.small_system

    @property
    def small_system(self) -> LinearSystem:
        if self.matrices is None:
            raise UnsupportedError(
                "this needs the model's generator as a matrix, and the model is too large for "
                "that, or has bitstrings or candidates; use estimator=ml"
            )
        return self.matrices

    @cached_property
    def linear(self) -> LinearSystem | None:
        """A real system with linear probes and no constant one, if there is one of modest size."""
        system = self.matrices
        if system is not None and system.quadratic:
            system = smallest_linear_system(self.switched.model, self.measurements)
        if system is None:
            return None
        has_offsets = any(probe == CONSTANT for _, probe in system.readout)
        return real_form(with_constant_state(system) if has_offsets else system)

    @property
    def invariants(self) -> list[Polynomial] | None:
        """Expressions that the traces are known to fix, and on which alone they depend."""
        return self.chain.invariants if self.chain and self.chain.exact else None

    @cached_property
    def experiments(self) -> tuple[Experiment, ...]:
        """Each channel's."""
        return tuple(
            experiment for experiment in self.model.experiments for _ in experiment.measure
        )

    @cached_property
    def experiment_numbers(self) -> np.ndarray:
        sizes = [len(each.measure) for each in self.model.experiments]
        return np.arange(len(sizes)).repeat(sizes)

    @cached_property
    def column_settings(self) -> dict[str, list[str]]:
        """The settings that some experiment leaves open, each with the channels that need it."""
        pairs = list(zip(self.channels, self.experiments, strict=True))
        needs = {
            name: [channel for channel, experiment in pairs if name not in experiment.settings]
            for name in self.model.settings
        }
        return {name: channels for name, channels in needs.items() if channels}

    def used_in(self, polynomials: Iterable[Polynomial]) -> np.ndarray:
        """Which parameters these depend on."""
        variables = self.model.symbols.variables_in(m for entry in polynomials for m in entry)
        return np.isin(np.arange(len(self.names)), list(variables))

    @cached_property
    def moving(self) -> np.ndarray:
        """Which parameters the evolution depends on, and not only the readout."""
        if self.constant is not None:
            return self.used_in([*self.constant.generator.values(), *self.constant.delays])
        return self.used_in(self.model.moving_polynomials())

    @cached_property
    def calibrated(self) -> bool:
        """Whether the preparation and the detector are known."""
        if self.matrices is not None:
            return not self.used_in(self.matrices.readout.values()).any()
        found = self.measurements
        errors = [each.error for each in found.preparations]
        return not self.used_in([*found.coefficients.values(), *found.offsets, *errors]).any()


def derive(model: Model, matrices: bool = True) -> Dynamics:
    """Without `matrices`, none are looked for."""
    if not model.experiments:
        raise InputError(
            "experiments: missing; write it like `experiments: [{state: x+ 0, measure: {sx: X1}}]`"
            ". Only `identify` does without, where a long table brings its own"
        )
    blank = tuple(replace(parameter, value=None) for parameter in model.parameters)
    model = replace(model, parameters=blank, document=without_values(model.document))
    measurements, whole = measurements_of(model), switched(model)
    model = replace(model, symbols=whole.model.symbols)
    system, is_chain = cheapest_system(whole.model, measurements) if matrices else (None, False)
    is_chain &= not (model.is_pulsed or model.has_bitstrings)
    if not (measurements.coefficients if system is None else system.readout):
        raise InputError(
            "every observable is zero at all times from these initial states; "
            "choose another state or observable"
        )
    channels = tuple(name for experiment in model.experiments for name in experiment.measure)
    return Dynamics(
        names=tuple(parameter.name for parameter in blank),
        lower=np.array([parameter.min for parameter in blank]),
        upper=np.array([parameter.max for parameter in blank]),
        channels=channels,
        model=model,
        measurements=measurements,
        switched=whole,
        matrices=system,
        chain=chain_of(system, len(channels), model.symbols) if system and is_chain else None,
    )


def cached_dynamics(model: Model) -> Dynamics:
    """The same object for the same model, so that what is worked out from it is worked out once."""
    return dynamics_of_text(json.dumps(model.document))


@lru_cache(maxsize=16)
def dynamics_of_text(document: str) -> Dynamics:
    return derive(load_model(json.loads(document)))


@lru_cache(maxsize=16)
def without_matrices(dynamics: Dynamics) -> Dynamics:
    """The same model, evolved by whole states or clusters, if it is of qubits."""
    if max(dynamics.model.levels) > 2:
        return dynamics
    return replace(dynamics, matrices=None, chain=None)
