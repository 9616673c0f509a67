"""How a budget is shared among the rounds.

What is spent grows geometrically. The first batches are small, since they only decide how long a
time can be resolved next, and the last ones bring nearly all the precision.
"""

from typing import Any, NamedTuple

import numpy as np

_DOUBLING = 2.0  # of what is spent, from round to round, where no total sets the pace
_MARGIN = 1.15  # on the budget that a precision seems to need


class Pace(NamedTuple):
    left: Any  # of the budget; ∞ if there is none
    rounds_left: Any
    spent: Any  # since the last restart
    first_batch: Any
    worst_error: Any  # of the targets, in the precision at which the loop stops; else 0
    drifts: bool

    def next_batch(self, xp: Any = np) -> Any:
        left, so_far = self.left, self.spent + self.first_batch
        rounds = xp.maximum(self.rounds_left, 1)
        amount = so_far * (
            xp.where(xp.isinf(left), _DOUBLING, (1 + left / so_far) ** (1 / rounds)) - 1
        )
        if self.drifts:  # old rows go stale, so batches are equal as soon as the fit allows
            amount = xp.minimum(xp.maximum(amount, so_far * (_DOUBLING - 1)), left / rounds)
        needed = so_far * (_MARGIN * self.worst_error**2 - 1)
        amount = xp.where(self.worst_error > 1, xp.minimum(amount, needed), amount)
        return xp.minimum(xp.maximum(amount, self.first_batch / 2), left)
