"""A last start for chains: the best fit, with its two closest lines mirrored.

Two lines that the trace does not resolve show only the first moments of their weights,

    Σ wₖ,    c = Σ wₖ λₖ / Σ wₖ,    Σ wₖ (λₖ − c)².

The mirror image λₖ → 2c − λₖ has the same three, so it fits nearly as well, and yet belongs to a
chain that lies many standard errors away. A chain's own lines repel, so this mostly happens where
one quadrature is measured: it shows a line at −λ as one at λ with a negative weight.
"""

import jax.numpy as jnp
import numpy as np

from hamid_jax.device.placement import to_device
from hamid_jax.device.rows import map_rows
from hamid_jax.fit.batched.minima import Minima, best_of
from hamid_jax.fit.chains.lines import LineModel
from hamid_jax.fit.problem import Problem
from hamid_jax.fit.starts.start import Progress, Proposal, Start, proposal

_UNRESOLVED = 4.0  # radians over the trace: further apart, the third moment shows plainly
_FARTHEST = 8.0  # radians over the trace that a line may move; more takes it out of the pair


class MirroredPair(Start):
    route = "mirrored pair"

    def __init__(self, problem: Problem) -> None:
        self._model = to_device(LineModel.of(problem))

    def propose(self, progress: Progress) -> Proposal:
        row_bytes = 64 * self._model.count**2
        return map_rows(
            mirror_pair,
            self._model,
            progress.minima,
            where=progress.pending,
            row_bytes=row_bytes,
        )


def mirror_pair(model: LineModel, found: Minima) -> Proposal:
    best = best_of(found)
    frequencies, weights, decay, offsets = model.chain.lines(best.values)
    signs = jnp.ones_like(weights) if model.sees_signs else jnp.where(frequencies < 0, -1.0, 1.0)
    is_sine = abs(model.phases[0].imag) > abs(model.phases[0].real)
    seen, seen_weights = signs * frequencies, weights * (signs if is_sine else 1.0)

    gaps = jnp.where(np.eye(len(seen), dtype=bool), jnp.inf, jnp.abs(seen[:, None] - seen))
    nearest = gaps.min(axis=1)
    in_pair = nearest == nearest.min()
    centre = (in_pair * seen_weights) @ seen / (in_pair @ seen_weights)
    shifts = jnp.where(in_pair, 2 * (centre - seen), 0.0)
    resolution = jnp.maximum(1 / model.span, decay)
    wanted = (nearest.min() < _UNRESOLVED * resolution) & (
        abs(shifts).max() < _FARTHEST * resolution
    )

    theta = model.chain.parameters(
        frequencies + signs * shifts, weights, decay, offsets, best.values
    )
    return proposal(theta[None], (wanted & jnp.isfinite(best.cost))[None])
