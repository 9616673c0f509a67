"""The axes of a channel's array, and where the other arrays of its store lie on them.

Times, settings and errors are sought nearest the channel, so each group or array of records may
have its own. On a grid, each is repeated along the axes that it lacks, as NumPy broadcasts.
"""

from collections.abc import Sequence

import numpy as np

from hamid_jax.errors import InputError
from hamid_jax.io.cells import shown
from hamid_jax.io.request import Pick
from hamid_jax.io.store import Store, Variable, in_memory


class Grid:
    """The points at which one channel has values."""

    def __init__(self, store: Store, pick: Pick) -> None:
        self.store, self.channel = store, pick.channel
        self.is_implied = pick.address.name == pick.channel
        self.array = store.variables[pick.column]
        self.shape, self.axes = self.array.shape, self.array.axes
        self.given: dict[Variable, tuple[int, ...]] = {}  # the axes that a SOURCE's bracket names
        if self.axes is None and len(pick.address.bracket) == len(self.shape) > 1:
            self.axes = pick.address.bracket
            for axis, name in enumerate(self.axes):
                for variable in (store.variables[j] for j in store.matches(name)):
                    if variable.shape == (self.shape[axis],):
                        self.given[variable] = (axis,)

    def place(self, other: Variable) -> tuple[int, ...] | None:
        """Which of the grid's axes are those of `other`; None if it does not lie on the grid."""
        if other in self.given or not other.shape:
            return self.given.get(other, ())
        if self.axes and other.axes:
            axes = tuple(self.axes.index(name) for name in other.axes if name in self.axes)
            return axes if tuple(self.shape[k] for k in axes) == other.shape else None
        if other.shape == self.shape:
            return tuple(range(len(self.shape)))
        axes = tuple(k for k, size in enumerate(self.shape) if (size,) == other.shape)
        return axes or None

    def flat(self, other: Variable) -> np.ndarray:
        """The value of `other` at each point of the grid."""
        axes = self.place(other) or ()
        if len(axes) > len(other.shape):
            raise unclear_axes(
                self.array, self.channel, f"either axis could be that of {shown(other.name)}"
            )
        shape = [size if k in axes else 1 for k, size in enumerate(self.shape)]
        values = other.values.transpose(np.argsort(axes)).reshape(shape)
        entries = np.arange(values.size).reshape(shape)  # indexing keeps a masked array's mask
        return values.ravel()[np.broadcast_to(entries, self.shape).ravel()]

    def nearest(self, variables: Sequence[Variable]) -> list[Variable]:
        best = max(map(self.array.closeness, variables), default=None)
        return [variable for variable in variables if self.array.closeness(variable) == best]

    def fields(self) -> list[Variable]:
        """The columns of the record or the matrix that the channel is a column of, in order."""
        siblings = (v for v in self.store.variables if v.path[:-1] == self.array.path[:-1])
        return [v for v in siblings if v.is_field and v.shape == self.shape]

    def is_record(self) -> bool:
        """Whether the channel is a field of records, and not a column of a matrix or an array."""
        owner = self.array.path[:-1]
        return self.array.is_field and all(v.path != owner for v in self.store.variables)

    def times_beside(self) -> list[Variable]:
        """The arrays of times in the group of the channel's array or matrix."""
        group = self.array.path[: -2 if self.array.is_field else -1]
        beside = [v for v in self.store.variables if v.path[:-1] == group and v.is_time]
        return [] if self.is_record() else [v for v in beside if self.place(v)]

    def named(self, name: str, cure: str) -> Variable:
        """The array of this name that goes with the channel."""
        found = [self.store.variables[j] for j in self.store.matches(name)]
        is_number = name.isdecimal() and len(name) < 10
        if is_number and (not found or (self.array.is_field and not self.is_record())):
            # Unless --column counts a matrix's columns, the times beside it are column 1.
            times = self.times_beside() if self.is_implied else []
            found = [*times, *(self.fields() or [self.array])][int(name) - 1 : int(name)]
        if not found:
            raise InputError(
                f"no array is named {name!r} (there are {self.store.listing()}); {cure}"
            )
        fitting = self.nearest([v for v in found if self.place(v) is not None])
        if not fitting:
            raise self.mismatch(self.nearest(found)[0])
        if len(fitting) > 1:
            raise InputError(
                f"several arrays match {name!r} ({self.store.listing(fitting)}); give a whole path"
            )
        return fitting[0]

    def label(self, name: str) -> Variable:
        """An array that chooses rows. An axis with no coordinate counts from 0."""
        if self.axes and name in self.axes and not self.store.matches(name):
            axis = self.axes.index(name)
            counter = in_memory((name,), np.arange(self.shape[axis]))
            self.given[counter] = (axis,)
            return counter
        return self.named(name, "correct the name in square brackets")

    def mismatch(self, other: Variable) -> InputError:
        return InputError(
            f"array {shown(other.name)} has {' × '.join(map(str, other.shape))} samples but "
            f"{shown(self.array.name)} has {' × '.join(map(str, self.shape))}"
            f"{' on other axes' if other.shape == self.shape else ''}; save arrays of one length, "
            "with NaN for gaps"
        )


def unclear_axes(array: Variable, channel: str, cause: str) -> InputError:
    column = f"--column '{channel}={array.name}"
    return InputError(
        f"array {array}: {cause}; name its axes in order, as in {column}[detuning,t]' for a "
        f"setting or {column}[shots,t]' to average, or take one column with {column}/1'"
    )
