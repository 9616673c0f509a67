"""Arrays stored by name, as in .npz, .mat and HDF5 files, and how a SOURCE finds one."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from hamid_jax import limits
from hamid_jax.errors import InputError
from hamid_jax.io.cells import listed, shown
from hamid_jax.io.names import find, is_time_name, is_time_unit
from hamid_jax.io.table import as_text, check_size

# The fields in which h5py, MATLAB and others keep the halves of a complex number.
_COMPLEX_FIELDS = (("r", "i"), ("re", "im"), ("real", "imag"), ("real", "imaginary"))


@dataclass(frozen=True, eq=False)
class Variable:
    """One stored array. It is read only if it is used."""

    path: tuple[str, ...]  # its groups, then its name
    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[], np.ndarray]
    axes: tuple[str, ...] | None = None  # the dimensions' names, where the file has them
    titles: tuple[str, ...] = ()  # other names for it, such as netCDF's `long_name`
    unit: str = ""
    coordinate: bool = False  # the file says that it was set, not measured
    is_field: bool = False  # a field or a column of another array, whose order means something
    refusal: str = ""  # why it cannot be read
    note: str = ""  # for whoever takes it for a channel

    @cached_property
    def values(self) -> np.ndarray:
        return self.read().reshape(self.shape)

    @property
    def name(self) -> str:
        return "/".join(self.path)

    @property
    def is_numeric(self) -> bool:
        return self.dtype.kind in "biufc"

    @property
    def is_time(self) -> bool:
        return any(map(is_time_name, (self.path[-1], *self.titles))) or is_time_unit(self.unit)

    def closeness(self, other: "Variable") -> tuple[int, int]:
        """Greatest for arrays in the same group, then for those in the groups around it."""
        shared = 0
        for mine, theirs in zip(self.path[:-1], other.path[:-1], strict=False):
            if mine != theirs:
                break
            shared += 1
        return shared, -len(other.path)

    def __str__(self) -> str:
        title = f" ({shown(self.titles[0])})" if self.titles else ""
        size = f"({self.refusal})" if self.refusal else self.shape
        return f"{shown(self.name, 80)}{title} {size}"


def in_memory(path: tuple[str, ...], array: np.ndarray) -> Variable:
    return Variable(path, array.shape, array.dtype, lambda: array)


def refused(path: tuple[str, ...], reason: str) -> Variable:
    """An array that is listed, but is an error to use."""

    def read() -> np.ndarray:
        raise InputError(
            f"array {shown('/'.join(path), 80)} is not read: {reason}; save its numbers in the "
            "file itself as a plain array"
        )

    return Variable(path, (), np.dtype(object), read, refusal=reason)


def joined_complex(array: np.ndarray) -> np.ndarray:
    """Records of a real and an imaginary part as complex numbers."""
    real, imag = array.dtype.names or ()
    return array[real] + 1j * array[imag]


def is_complex_pair(dtype: np.dtype) -> bool:
    names = tuple(name.lower() for name in dtype.names or ())
    return names in _COMPLEX_FIELDS and all(dtype[k].kind in "iuf" for k in range(2))


def _plain(variable: Variable) -> list[Variable]:
    """The array without its axes of length 1, and each field of its records as an array."""
    kept = [k for k, size in enumerate(variable.shape) if size != 1]
    axes = variable.axes and tuple(variable.axes[k] for k in kept)
    whole = replace(variable, shape=tuple(variable.shape[k] for k in kept), axes=axes)
    if not whole.dtype.names:
        return [whole] if math.prod(whole.shape) else []
    found = []
    if is_complex_pair(whole.dtype):
        pair = replace(whole, dtype=np.dtype(complex), read=lambda: joined_complex(whole.values))
        found.append(pair)
    for name in whole.dtype.names:
        dtype = whole.dtype[name]
        read = partial(lambda field: whole.values[field], name)
        shape, axes = whole.shape + dtype.shape, None if dtype.shape else whole.axes
        found += _plain(Variable((*whole.path, name), shape, dtype.base, read, axes, is_field=True))
    return found


class Store:
    """The arrays of one source. An array is known by its position in `variables`."""

    def __init__(self, variables: Iterable[Variable]) -> None:
        self.stored = list(variables)
        self.variables = [plain for variable in self.stored for plain in _plain(variable)]
        self._split: dict[tuple[int, tuple[str, ...]], list[int]] = {}

    def matches(self, name: str) -> list[int]:
        """The arrays with this path, or else this end of a path, or else this title."""
        found = self._by_path(name)
        if all(len(self.variables[j].shape) != 1 for j in found):
            found = self._columns_named(name) or found
        if not found:
            titles = [(title, j) for j, v in enumerate(self.variables) for title in v.titles]
            found = [titles[k][1] for k in find(name, [title for title, _ in titles])]
        return list(dict.fromkeys(found))

    def _by_path(self, name: str) -> list[int]:
        depths = range(1, name.count("/") + 2)
        paths = [("", *variable.path) for variable in self.variables]
        ends = [("/".join(path[-depth:]), j) for j, path in enumerate(paths) for depth in depths]
        found = [ends[k][1] for k in find(name, [end for end, _ in ends], units=False)]
        return found or find(name, [path[-1] for path in paths])

    def _columns_named(self, name: str) -> list[int]:
        """`array/2`, or a column that an array of text beside the matrix names."""
        array, _, last = name.rpartition("/")
        owners = self._by_path(array) if array else range(len(self.variables))
        matrices = [j for j in owners if len(self.variables[j].shape) > 1]
        found = []
        for labels in list(self.variables) if matrices else ():
            if labels.dtype.kind not in "OSU" or len(labels.shape) != 1:
                continue
            sized = [j for j in matrices if labels.shape[0] in self.variables[j].shape]
            if sized and labels.shape[0] <= limits.TRACE_COLUMNS:
                hits = find(last, as_text(labels.values))
                found += [c[k] for j in sized for k in hits if (c := self.split(j, labels))]
        if not found and array and last.isdecimal() and len(last) < 10 and int(last) > 0:
            found = [k for j in matrices for k in self.split(j)[int(last) - 1 : int(last)]]
        return found

    def split(self, j: int, labels: Variable | None = None) -> list[int]:
        """The columns of array `j` as arrays, named by `labels` or numbered from 1."""
        whole = self.variables[j]
        if labels is None:
            # The samples lie along the axis that is as long as the times, or else the longest.
            times = [v.shape for v in self.variables if v.is_time]
            rank = [((size,) in times, size, -k) for k, size in enumerate(whole.shape)]
            axis = rank.index(min(rank))
        elif labels.axes and whole.axes:
            if labels.axes[0] not in whole.axes:
                return []
            axis = whole.axes.index(labels.axes[0])
        else:
            axis = max(k for k, size in enumerate(whole.shape) if (size,) == labels.shape)
        check_size(0, whole.shape[axis])
        numbers = map(str, range(1, whole.shape[axis] + 1))
        names = tuple(numbers if labels is None else as_text(labels.values))
        if (j, names) not in self._split:
            start = len(self.variables)
            shape = whole.shape[:axis] + whole.shape[axis + 1 :]
            axes = whole.axes and whole.axes[:axis] + whole.axes[axis + 1 :]
            for k, name in enumerate(names):
                read = partial(lambda index: whole.values.take(index, axis), k)
                path = (*whole.path, name)
                self.variables.append(Variable(path, shape, whole.dtype, read, axes, is_field=True))
            self._split[j, names] = list(range(start, len(self.variables)))
        return self._split[j, names]

    def is_complex(self, j: int) -> bool:
        variable = self.variables[j]
        return variable.dtype.kind == "c" and bool(np.any(variable.values.imag))

    def label(self, j: int) -> str:
        return f"array {shown(self.variables[j].name, 80)}"

    def listing(self, among: Sequence[Variable] | None = None) -> str:
        """The arrays in words, those with many numbers first."""
        variables = self.variables if among is None else among
        ranked = sorted(variables, key=lambda v: (not v.shape, not v.is_numeric))
        return listed([str(variable) for variable in ranked])
