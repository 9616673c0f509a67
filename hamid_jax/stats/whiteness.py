"""Whether a residual is white noise. The noise level comes from the residual itself.

A *run* is one channel at one combination of settings. Each test asks whether a part of the spectrum
holds too large a share x of a residual's power, which has ν degrees of freedom.

    one line, in one run:   P(share > x) = (1 − x)^(ν/2 − 1)
    a band of the width f:  P(share > x) < (x/f)^(νf/2) × ((1 − x)/(1 − f))^(ν(1 − f)/2)

The first is Fisher's test (Proc. R. Soc. A 125, 54) on Lomb's periodogram, and finds a missing
line. The second is Chernoff's bound, and finds a misfit that is spread over many frequencies, in
one channel or in all together. Both hold for any number of samples, gaps or not, and the p-value is
the least of them times the number of tries (Bonferroni).

Short runs have too few frequencies for bands to tell much. Several channels of them are therefore
also tested for the correlation of neighbouring samples, ρ = Σ r_k r_(k+1) / Σ r_k². Summed over
the runs, it is nearly normal, and a wrong minimum's smooth residual makes it large.
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jaxtyping import Array, Bool, Float

from hamid_jax.floats import TINY
from hamid_jax.stats.likelihood import Data, Likelihood, Points

# A fit is poor if white noise would look this structured less often than this.
POOR = 1e-5
# A search goes on, and `identify` warns, well before that.
DOUBTFUL = 1e-3

_CELLS = 32  # of the spectrum, of which bands are made; it divides every number of points
_BAND_CELLS = (2, 4, 8, 16)  # each width comes at every half of itself
_CHERNOFF_SLACK = 4.0  # the bound is at least so many times the tail, wherever that is under 1e-3
_PARALLEL = 1e-6  # of a sine's energy: with less beside the cosine, the samples cannot show it
_UNEVEN_FIT = 2.0  # a run may lose so many times its even share of the fit's degrees of freedom
# Of the known variance. Where a shot's outcome is all but certain, the residual is smooth and far
# smaller than that, and its shape says nothing against the model.
_LEAST_NOISE = 0.5
_FEWEST_PAIRS = 2  # of samples, to tell anything of how two channels are correlated
_NEIGHBOUR_TRIES = 4.0  # so the test of neighbours adds at most a quarter to the false alarms
# Samples of a channel. With fewer, that test takes shared noise for a misfit over once in 100.
_FEWEST_FOR_NEIGHBOURS = 12


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Whiteness:
    """The test for one experiment. Arrays have the axes (channels, groups, …), or 1 if alike."""

    # Turns the spectrum into the overlaps with two orthogonal unit vectors at each frequency.
    mixing: Float[Any, "2 2 channels groups frequencies"]
    counts: Float[Any, "channels groups"]
    freedom: Float[Any, "channels groups"]
    pairs: Any  # (channels, points/2): where two neighbouring samples are both there
    neighbours: Float[Any, "channels groups"]  # how many samples have one just before them
    parameters: float

    @staticmethod
    def of(present: Bool[np.ndarray, "channels groups points"], parameters: int) -> "Whiteness":
        counts = present.sum(axis=2) * 1.0
        lost = min(parameters, _UNEVEN_FIT * parameters / (counts > 0).sum() + 1)
        alike = present[:1] if (present == present[0]).all() else present
        pairs = present.reshape(len(present), -1, 2).all(axis=2) * 1.0
        neighbours = (present[..., 1:] & present[..., :-1]).sum(axis=2) * 1.0
        freedom = counts - lost
        return Whiteness(_mixing(alike), counts, freedom, pairs, neighbours, float(parameters))

    def of_fit(self, likelihood: Likelihood, data: Data, model: Points) -> Float[Array, ""]:
        return self.p_value(likelihood.misfit(data, model).residual, likelihood.noise_is_known)

    def p_value(
        self, residual: Float[Array, "channels points"], is_known: bool = False
    ) -> Float[Array, ""]:
        """`residual` is 0 where no sample is. If the noise `is_known`, it is in deviations."""
        runs = residual.reshape(*self.counts.shape, -1)
        points, energy = runs.shape[-1], (runs**2).sum(axis=2)
        if is_known:
            energy = jnp.maximum(energy, _LEAST_NOISE * self.counts)
        spectrum = jnp.fft.rfft(runs, 2 * points)
        cosine, sine = (a * spectrum.real + b * spectrum.imag for a, b in self.mixing)
        share = jnp.minimum((cosine**2 + sine**2).max(axis=2) / (energy + TINY), 1.0)
        lines = ((1 - share) ** jnp.maximum(self.freedom / 2 - 1, 0)).min() * energy.size * points

        # Each run's samples, shared among the bands as its power is.
        power = spectrum.real**2 + spectrum.imag**2
        cells = (power[..., 1:] + power[..., :-1]).reshape(*energy.shape, _CELLS, -1).sum(axis=3)
        in_bands = (cells * (self.counts / (2 * points * energy + TINY))[..., None]) @ _BANDS
        counts, by_channel = self.counts.sum(axis=1), in_bands.sum(axis=1)
        freedom = jnp.maximum(self.freedom.clip(min=0).sum(axis=1), counts - self.parameters)
        bands = _tail(by_channel, counts[:, None], freedom[:, None]).min() * len(counts)
        at_most: Any = 1.0
        if len(counts) > 1:
            total, copies = counts.sum(), self._copies(residual)
            together = (by_channel.sum(axis=0), total, total - self.parameters)
            bands = 2 * jnp.minimum(bands, _tail(*(each / copies for each in together)).min())
            if points <= _CELLS:
                smoothness = self._smoothness(runs, energy) / jnp.sqrt(copies)
                tail = jnp.minimum(_NEIGHBOUR_TRIES * ndtr(-smoothness), 1.0)
                at_most = jnp.where(counts.mean() >= _FEWEST_FOR_NEIGHBOURS, tail, 1.0)
        bands *= _BANDS.shape[1] / _CHERNOFF_SLACK
        return jnp.minimum(2 * jnp.minimum(lines, bands), at_most)

    def _smoothness(self, runs: Array, energy: Array) -> Array:
        """Σ Nρ over the runs of N samples, in its standard deviations. At worst, each parameter
        took a rough direction out of the noise, which adds 1 to that sum."""
        correlations = (runs[..., 1:] * runs[..., :-1]).sum(axis=2) / (energy + TINY)
        total = self.counts.sum()
        samples_per_freedom = total / jnp.maximum(total - self.parameters, 1)
        excess = (self.counts * correlations).sum() - self.parameters * samples_per_freedom
        variance = (self.neighbours * self.counts / (self.counts + 2)).sum() * samples_per_freedom
        return excess / jnp.sqrt(variance + TINY)

    def _copies(self, residual: Array) -> Array:
        """How many times, in effect, the channels repeat each other's noise: the mean of Σ_b ρ_ab².

        ρ comes from the differences of neighbouring samples, which a smooth misfit hardly has.
        """
        steps = (residual[:, 1::2] - residual[:, ::2]) * self.pairs
        unit = steps / jnp.sqrt((steps**2).sum(axis=1, keepdims=True) + TINY)
        products = unit @ unit.T if len(unit) < unit.shape[1] else unit.T @ unit
        counts = jnp.maximum(self.pairs.sum(axis=1, keepdims=True), _FEWEST_PAIRS)
        even = self.pairs / counts
        by_chance = (even.sum(axis=0) ** 2).sum() - (even**2).sum()
        excess = (products**2).sum() - (unit**2).sum() - by_chance
        return 1 + jnp.maximum(excess, 0) / len(unit) / (1 - 1 / counts.min())


def _bands() -> np.ndarray:
    """(cells, bands): which cells each band holds."""
    cell = np.arange(_CELLS)
    firsts = [(k, width) for width in _BAND_CELLS for k in range(0, _CELLS - width + 1, width // 2)]
    return np.array([(cell >= k) & (cell < k + width) for k, width in firsts], float).T


_BANDS = _bands()


def _tail(in_bands: Array, count: Array, freedom: Array) -> Array:
    """Chernoff's bound for each band. At worst, the fit took all its freedom from the others."""
    expected = jnp.minimum(_BANDS.mean(axis=0) * count / jnp.maximum(freedom, TINY), 1.0)
    share = jnp.clip(in_bands / count, expected, 1.0)
    rest = (1 - expected) * jnp.log((1 - expected + TINY) / (1 - share + TINY))
    divergence = expected * jnp.log(expected / share) + rest
    return jnp.where(share > expected, jnp.exp(-freedom / 2 * divergence), 1.0)


def _mixing(present: np.ndarray) -> np.ndarray:
    """With Σ exp(−2iωt) = |W| exp(2iφ) over the N samples, the cosine and the sine of ωt + φ are
    orthogonal, and have the energies (N ± |W|)/2 (Lomb, Astrophys. Space Sci. 39, 447)."""
    points, count = present.shape[-1], present.sum(axis=-1, keepdims=True)
    window = np.fft.fft(present)[..., np.arange(points + 1) % points]
    energies = (count + np.array([1, -1])[:, None, None, None] * np.abs(window)) / 2
    scales = np.where(energies > _PARALLEL * count, energies, np.inf) ** -0.5
    cosine, sine = np.cos(np.angle(window) / 2), np.sin(np.angle(window) / 2)
    return scales[:, None] * np.array([[cosine, sine], [-sine, cosine]])
