"""Labber's logs, which keep every channel in one HDF5 array and the names in another.

`Data/Data` has shape (inner steps, channels, outer steps). A vector channel is in `Traces`, with
shape (samples, real and imaginary part, steps) and its first time and step in
`<name>_t0dt` and its length in `<name>_N`. Those have one row for all steps, or one for each.
Logs that were appended to the file lie in the groups `Log_2`, `Log_3` and so on.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from hamid_jax.io.store import Variable, in_memory
from hamid_jax.io.table import as_text, check_size


def labber_variables(variables: Sequence[Variable]) -> list[Variable]:
    """Those of the first log, and of each further one in its group; none if it is not Labber's."""
    first = _of_log({each.path: each for each in variables})
    groups = dict.fromkeys(v.path[0] for v in variables if re.fullmatch(r"Log_\d+", v.path[0]))
    logs = {g: _of_log({v.path[1:]: v for v in variables if v.path[0] == g}) for g in groups}
    if not (first and (names := sorted((g for g in logs if logs[g]), key=lambda g: int(g[4:])))):
        return first
    note = (
        f"the file also holds the logs {', '.join(names)}, and the first one was read; choose "
        f"another as in --column 'CHANNEL={names[-1]}/NAME'"
    )
    others = [replace(v, path=(group, *v.path)) for group in names for v in logs[group]]
    return [replace(each, note=note) for each in first] + others


def _of_log(stored: dict[tuple[str, ...], Variable]) -> list[Variable]:
    """One array for each channel, with an entry for each step."""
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
    # The first channel is the one that is stepped fastest.
    has_times = any(each.is_time for each in found) or any("Traces" in path[:1] for path in stored)
    if found and data.shape[0] > 1 and not has_times:
        found[0] = replace(found[0], titles=("time",), coordinate=True)
    for path, trace in stored.items():
        spacing = stored.get((*path[:-1], f"{path[-1]}_t0dt")) if path else None
        if path[:1] == ("Traces",) and spacing is not None and len(trace.shape) == 3:
            samples, parts, count = trace.shape
            lengths = stored.get((*path[:-1], f"{path[-1]}_N"))
            times, axes = _times(spacing, lengths, samples, count), (f"{path[-1]} time", "step")
            read = partial(_trace, trace, times)
            found.append(Variable(path, (samples, count), _dtype(parts), read, axes))
            found.append(replace(in_memory(("Traces", axes[0]), times), axes=axes))
    return found


def _dtype(parts: int) -> np.dtype:
    return np.dtype(complex if parts == 2 else float)


def _joined(parts: np.ndarray) -> np.ndarray:
    """The middle axis holds a real part, and perhaps an imaginary one."""
    return parts[:, 0] + 1j * parts[:, 1] if parts.shape[1] == 2 else parts[:, 0]


def _channel(data: Variable, columns: list[int]) -> np.ndarray:
    return _joined(data.values[:, columns]).T.ravel()


def _trace(trace: Variable, times: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(times), np.nan, _joined(trace.values))


def _times(spacing: Variable, lengths: Variable | None, samples: int, steps: int) -> np.ndarray:
    """(samples, steps), or (samples, 1) where all steps agree. NaN past a step's length."""
    spacings = spacing.values.reshape(-1, 2)
    ends = np.array([samples]) if lengths is None else lengths.values.ravel()
    if {len(spacings), len(ends)} - {1, steps}:
        raise ValueError(f"{spacing.name} has neither one row nor one for each step")
    counter = np.arange(samples)[:, None]
    times = np.where(counter < ends, spacings[:, 0] + spacings[:, 1] * counter, np.nan)
    return times[:, :1] if np.allclose(times, times[:, :1], 0, 0, equal_nan=True) else times
