"""The generalised Hankel matrix, as a matrix and as an operator.

    H(k)[i, l] = y(k + rows[i] + columns[l]),

where y(j) is the column of all channels at sample j. This is Step 1 of ERA in Zhang and Sarovar,
Phys. Rev. Lett. 113, 080401 (2014).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from hamid_jax.errors import InputError, UnsupportedError

Shifts = int | Sequence[int] | None

_SMALLEST_PADDED_SIZE = 64  # below this, an FFT's cost is that of calling it


@dataclass(frozen=True)
class Layout:
    """The shifts of the Hankel matrix's block rows and of its columns; both start at 0."""

    rows: tuple[int, ...]
    columns: tuple[int, ...]

    @staticmethod
    def of(samples: int, rows: Shifts = None, columns: Shifts = None) -> "Layout":
        """A count means unit shifts. The default is the largest square matrix."""
        layout = Layout(_shifts(rows, samples, "rows"), _shifts(columns, samples, "columns"))
        if layout.samples > samples:
            raise UnsupportedError(
                f"these Hankel rows and columns need {layout.samples} samples and there are "
                f"{samples}; raise samples or use fewer shifts"
            )
        return layout

    @property
    def samples(self) -> int:
        """How many samples H(0) and H(1) span together."""
        return self.rows[-1] + self.columns[-1] + 2

    @property
    def unit(self) -> bool:
        """Whether the shifts are 0, 1, 2, …, so that products with H are correlations."""
        return all(shifts[-1] == len(shifts) - 1 for shifts in (self.rows, self.columns))

    @property
    def padded_size(self) -> int:
        """The next of 64, 96, 128, 192, … that holds a row and a column.

        Layouts of one padded size share their compiled kernels.
        """
        least = max(len(self.rows), len(self.columns), _SMALLEST_PADDED_SIZE)
        power_of_two = 1 << (least - 1).bit_length()
        three_quarters = 3 * power_of_two // 4
        return three_quarters if least <= three_quarters else power_of_two

    def rank(self, channels: int) -> int:
        """The largest rank that the matrix can have."""
        return min(len(self.rows) * channels, len(self.columns))


def _shifts(given: Shifts, samples: int, name: str) -> tuple[int, ...]:
    if given is None or isinstance(given, int):
        shifts = tuple(range(max(samples // 2, 1) if given is None else min(given, samples)))
    else:
        shifts = tuple(given) if isinstance(given, Sequence) else ()
    whole = all(isinstance(shift, int) for shift in shifts)
    if not (shifts and whole and shifts[0] == 0 and (np.diff(shifts) > 0).all()):
        raise InputError(f"{name} is {given!r}; give a count, or increasing shifts from 0")
    return shifts


def hankel(
    trace: Float[Array, "samples channels"], layout: Layout, shift: int = 0
) -> Float[Array, "blocks columns"]:
    """H(shift)."""
    index = jnp.array(layout.rows)[:, None] + jnp.array(layout.columns) + shift
    return trace[index].transpose(0, 2, 1).reshape(-1, len(layout.columns))


class HankelOperator(NamedTuple):
    """Products with a unit-shift H(0) in O(N log N). Vectors are padded with zeros to N entries.

    At the N points ζₖ = exp(−2πi (k + ¼) / N), for which ζᴺ = −i, any 2N real samples can be
    written y(j) = Re Σₖ sₖ ζₖʲ. Then

        (H v)ᵢ = Σₗ y(i + l) vₗ = Re Σₖ ζₖⁱ sₖ Σₗ ζₖˡ vₗ,

    and both sums are complex FFTs of length N, which take half the time of real ones of length 2N.
    """

    spectrum: Complex[Array, "channels size"]  # the sₖ
    rows: Array  # how many there are
    columns: Array

    @staticmethod
    def of(trace: Float[Array, "2*size channels"], rows: Array, columns: Array) -> "HankelOperator":
        early, late = jnp.split(trace.T, 2, axis=1)
        spectrum = jnp.fft.ifft((early + 1j * late) / _quarter_turn(len(trace) // 2))
        return HankelOperator(spectrum, rows, columns)

    def times(self, v: Float[Array, " size"]) -> Float[Array, "channels size"]:
        return _at_samples(self.spectrum * _at_points(v), self.rows)

    def transposed_times(self, u: Float[Array, "channels size"]) -> Float[Array, " size"]:
        return _at_samples((self.spectrum * _at_points(u)).sum(axis=0), self.columns)


def _quarter_turn(size: int) -> np.ndarray:
    """ζ₀ʲ for j < size."""
    return np.exp(-0.5j * np.pi * np.arange(size) / size)


def _at_points(v: Array) -> Array:
    """Σₗ ζₖˡ vₗ for each k."""
    turn = _quarter_turn(v.shape[-1])
    return jnp.fft.fft(jax.lax.complex(v * turn.real, v * turn.imag))


def _at_samples(s: Array, count: Array) -> Array:
    """Re Σₖ sₖ ζₖʲ for each j < count, and then zeros."""
    size = s.shape[-1]
    sums, turn = jnp.fft.fft(s), _quarter_turn(size)
    return jnp.where(np.arange(size) < count, sums.real * turn.real - sums.imag * turn.imag, 0.0)
