"""A way to compute a large device's traces."""

import math
from typing import NamedTuple


class Method(NamedTuple):
    diameter: int | None = None  # of the clusters, in bonds; None takes the whole device
    # Energies are clipped this far from the state's, in units of the most that one flip changes.
    cap: float = math.inf
    tolerance: float = 1e-12  # of each step's series, where the fastest term turns by a radian

    @property
    def is_exact(self) -> bool:
        return self.diameter is None and math.isinf(self.cap)

    @property
    def rank(self) -> tuple[float, float]:
        """Greater for a finer method."""
        return (math.inf if self.diameter is None else self.diameter, self.cap)


class Resolution(NamedTuple):
    """Each level has twice the time steps of the last, or twice the nodes of an average."""

    fineness: int = 0
    rule: int = 0
