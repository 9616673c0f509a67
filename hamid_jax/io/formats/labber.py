"""Labber's logs, which keep every channel in one HDF5 array and the names in another.

`Data/Data` has shape (inner steps, channels, outer steps). A vector channel is in `Traces`, with
shape (samples, real and imaginary part, steps) and its first time and step in `<name>_t0dt`.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from hamid_jax.io.store import Variable
from hamid_jax.io.table import as_text, check_size


def labber_variables(variables: Sequence[Variable]) -> list[Variable]:
    """One array for each channel, with an entry for each step; none if this is not such a log."""
    stored = {variable.path: variable for variable in variables}
    data, names = stored.get(("Data", "Data")), stored.get(("Data", "Channel names"))
    if data is None or names is None or len(data.shape) != 3 or names.shape != data.shape[1:2]:
        return []
    if names.dtype.names != ("name", "info"):
        return []
    check_size(0, data.shape[1])
    columns: dict[str, list[int]] = {}  # a complex channel has its name twice
    for j, name in enumerate(as_text(names.values["name"])):
        columns.setdefault(name, []).append(j)
    steps = (data.shape[0] * data.shape[2],)
    found = [
        Variable((name,), steps, _dtype(len(at)), partial(_channel, data, at), ("step",))
        for name, at in columns.items()
    ]
    for path, trace in stored.items():
        spacing = stored.get((*path[:-1], f"{path[-1]}_t0dt"))
        if path[0] == "Traces" and spacing is not None and len(trace.shape) == 3:
            samples, parts, count = trace.shape
            axis, read = f"{path[-1]} time", partial(_trace, trace)
            found.append(Variable(path, (samples, count), _dtype(parts), read, (axis, "step")))
            read = partial(_times, spacing, samples)
            found.append(Variable(("Traces", axis), (samples,), _dtype(1), read, (axis,)))
    return found


def _dtype(parts: int) -> np.dtype:
    return np.dtype(complex if parts == 2 else float)


def _joined(parts: np.ndarray) -> np.ndarray:
    """The middle axis holds a real part, and perhaps an imaginary one."""
    return parts[:, 0] + 1j * parts[:, 1] if parts.shape[1] == 2 else parts[:, 0]


def _channel(data: Variable, columns: list[int]) -> np.ndarray:
    return _joined(data.values[:, columns]).T.ravel()


def _trace(trace: Variable) -> np.ndarray:
    return _joined(trace.values)


def _times(spacing: Variable, samples: int) -> np.ndarray:
    start, step = np.resize(spacing.values, 2)
    return start + step * np.arange(samples)
