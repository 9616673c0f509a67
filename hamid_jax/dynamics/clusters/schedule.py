"""The steps that take a cluster from its preparation through all its samples."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from hamid_jax.dynamics.clusters.sparse import Polynomials
from hamid_jax.dynamics.clusters.terms import Terms
from hamid_jax.model.model import Model
from hamid_jax.model.reader import Experiment

_ONE_POINT = np.zeros(1)
_GRAIN = 16


class Scan(NamedTuple):
    """The samples at one combination of settings and draws."""

    settings: tuple[float, ...]
    times: np.ndarray
    samples: int  # only the first so many are wanted
    fineness: int = 0  # time steps are halved so often


class Steps(NamedTuple):
    """As `kernel.Programme` has them."""

    coefficients: np.ndarray  # (terms, generators)
    durations: np.ndarray  # (steps,)
    generator: np.ndarray
    sample: np.ndarray  # −1 for none
    resumes: np.ndarray
    keeps: np.ndarray

    def count_until(self, samples: int) -> int:
        """How many steps give the first so many samples."""
        wanted = np.flatnonzero((self.sample >= 0) & (self.sample < samples))
        return int(wanted.max(initial=-1)) + 1


class Waiting:
    """A constant generator, from one sample to the next."""

    def __init__(self, model: Model, experiment: Experiment, is_ket: bool) -> None:
        self.terms = Terms.of(model.hamiltonian, model.jumps, is_ket)
        self._coefficients = Polynomials(self.terms.polynomials, model.symbols)
        self._delay = Polynomials([experiment.delay], model.symbols)
        self.uses, self.everywhere = self._coefficients.uses, self._delay.uses.indices

    def steps(self, theta: np.ndarray, scan: Scan) -> Steps:
        settings, times = scan.settings, scan.times
        delay, count = self._delay.values(theta, settings, _ONE_POINT)[0], len(times)
        coefficients, never = (
            self._coefficients.values(theta, settings, _ONE_POINT),
            np.zeros(count, bool),
        )
        durations = np.diff(times, prepend=-delay)
        return Steps(coefficients, durations, np.zeros(count, int), np.arange(count), never, never)

    def changes(
        self, theta: np.ndarray, steps: np.ndarray, scan: Scan
    ) -> tuple[sparse.csr_array, sparse.csc_array]:
        """Of the coefficients, (terms, generators × parameters), and of the durations."""
        settings, times = scan.settings, scan.times
        delay = self._delay.changes(theta, steps, settings, _ONE_POINT)
        durations = sparse.vstack([delay, sparse.csr_array((len(times) - 1, len(theta)))], "csc")
        return self._coefficients.changes(theta, steps, settings, _ONE_POINT), durations


def padded(count: int) -> int:
    """Steps, generators and samples are padded to one of few lengths, each of which compiles."""
    grain = max(_GRAIN, (1 << (count - 1).bit_length()) // 2 * (count > _GRAIN**2))
    return -(-count // grain) * grain
