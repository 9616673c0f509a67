"""Independent Gaussian noise, and the interface of every noise. Each has a config in conf/noise/.

A noise is a frozen dataclass, registered as a pytree, whose first field is σ and whose other fields
are its options. To add one, subclass `Gaussian` in a file of its own and override `draw`.
"""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import jax
import numpy as np
from jaxtyping import Array, Float

from hamid_jax.errors import number
from hamid_jax.forward.model import ForwardModel
from hamid_jax.stats.likelihood import Autoregressive, Likelihood

Samples = Float[Any, "samples channels"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Gaussian:
    sigma: float

    # Whether `deviation` and `memory` describe it, so that the Cramér–Rao bound holds.
    bounded: ClassVar[bool] = True
    ranges: ClassVar[dict[str, tuple[float, float]]] = {}  # the least and the most of each option

    def __init_subclass__(cls) -> None:
        """A noise that is drawn in its own way has no bound, unless it claims one."""
        if "draw" in vars(cls) and "bounded" not in vars(cls):
            cls.bounded = False

    def check(self) -> None:
        for name, (low, high) in self.ranges.items():
            number(f"noise.{name}", getattr(self, name), least=low, most=high)

    def prepare(
        self, forward: ForwardModel, theta: np.ndarray, clean: np.ndarray
    ) -> tuple[Self, ForwardModel]:
        """The noise, ready for an experiment whose trace at `theta` is `clean`, and the forward
        model of what `draw` is to be given."""
        return self, forward

    def draw(self, key: Array, clean: Samples) -> Samples:
        """One noisy trace. This is a kernel: a pure function of JAX's arrays."""
        return clean + self.sigma * jax.random.normal(key, clean.shape)

    def deviation(self, clean: Samples) -> Samples:
        """Of each sample. It must work on NumPy's arrays and on JAX's."""
        return 0 * clean + self.sigma

    def memory(self) -> float:
        """The correlation of neighbouring samples, which a laboratory knows of its apparatus."""
        return 0.0

    def likelihood(self) -> Likelihood:
        """All that an estimator is told of the noise. It must hold nothing of the truth."""
        return Autoregressive(self.memory()) if self.memory() else Likelihood()
