"""The generalised Hankel matrix of the paper's Step 1, as a matrix and as an operator."""

from collections.abc import Sequence
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hamid_jax.errors import InputError, UnsupportedError

Shifts = int | Sequence[int] | None


@dataclass(frozen=True)
class Layout:
    """Block (i, l) of H(k) is y(k + rows[i] + columns[l]); both lists start at 0."""

    rows: tuple[int, ...]
    columns: tuple[int, ...]

    @staticmethod
    def of(samples: int, rows: Shifts = None, columns: Shifts = None) -> "Layout":
        """A count means unit shifts. The default is the largest square matrix."""
        layout = Layout(_shifts(rows, samples, "rows"), _shifts(columns, samples, "columns"))
        needed = layout.rows[-1] + layout.columns[-1] + 2
        if needed > samples:
            raise UnsupportedError(
                f"these Hankel rows and columns need {needed} samples and there are {samples}; "
                "raise samples or use fewer shifts"
            )
        return layout

    @property
    def unit(self) -> bool:
        return all(shifts[-1] == len(shifts) - 1 for shifts in (self.rows, self.columns))

    def rank(self, channels: int) -> int:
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
    index = jnp.array(layout.rows)[:, None] + jnp.array(layout.columns) + shift
    return trace[index].transpose(0, 2, 1).reshape(-1, len(layout.columns))


class HankelOperator:
    """Products with a unit-shift H(0) as circular correlations, in O(N log N)."""

    def __init__(self, trace: Float[Array, "samples channels"], layout: Layout) -> None:
        self.rows, self.columns = len(layout.rows), len(layout.columns)
        used = self.rows + self.columns - 1
        self.symmetric = trace.shape[1] == 1 and self.rows == self.columns
        self._length = fast_length(used)
        self._spectrum = jnp.fft.rfft(trace[:used].T, self._length)

    def times(self, v: Float[Array, " columns"]) -> Float[Array, "channels rows"]:
        product = self._spectrum * jnp.fft.rfft(v, self._length).conj()
        return jnp.fft.irfft(product, self._length)[:, : self.rows]

    def transposed_times(self, u: Float[Array, "channels rows"]) -> Float[Array, " columns"]:
        product = (self._spectrum * jnp.fft.rfft(u, self._length).conj()).sum(axis=0)
        return jnp.fft.irfft(product, self._length)[: self.columns]


def fast_length(least: int) -> int:
    """The next multiple of 4 with no prime factor over 7."""
    length = -(-least // 4) * 4
    while 210**40 % length:
        length += 4
    return length
