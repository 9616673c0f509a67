"""A last start for chains: the best fit, with its gain and all its frequencies negated.

    g Σ wₖ sin(λₖt) = −g Σ wₖ sin(−λₖt)

Where the gain is a parameter, that is a plain change of signs. Where it is a sum, such as the
1 − 2e of a preparation error, it is another solution, which the bounds may or may not allow.
"""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np

from hamid_jax.device.placement import to_device
from hamid_jax.device.rows import map_rows
from hamid_jax.fit.batched.minima import Minima, best_of
from hamid_jax.fit.chains.jacobi import ChainMap
from hamid_jax.fit.problem import Problem
from hamid_jax.fit.starts.start import Progress, Proposal, Start, proposal


class InvertedGain(Start):
    route = "inverted gain"

    def __init__(self, problem: Problem) -> None:
        self._chain = to_device(ChainMap.of(problem.dynamics))
        self._row_bytes = 64 * len(problem.names) ** 2

    def propose(self, progress: Progress) -> Proposal:
        found, where = progress.minima, progress.pending
        return map_rows(invert_gain, self._chain, found, where=where, row_bytes=self._row_bytes)


def invert_gain(chain: ChainMap, found: Minima) -> Proposal:
    best = best_of(found)
    frequencies, weights, decay, offsets = chain.lines(best.values)
    gain = chain.table[chain.gain_row] @ chain.inversion.values(best.values)
    is_gain = np.arange(len(chain.signs)) == chain.gain_row
    inverted = replace(chain, signs=jnp.where(is_gain, -jnp.sign(gain), chain.signs))
    theta = inverted.parameters(-frequencies, weights, decay, offsets, best.values)
    return proposal(theta[None], jnp.isfinite(best.cost)[None])
