"""A channel's array, and the arrays that go with it, as a table with a row a sample."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np

from hamid_jax.errors import InputError
from hamid_jax.io.axes import Grid, unclear_axes
from hamid_jax.io.cells import listed, shown
from hamid_jax.io.choose import TIME_CURE, Choice, combinations, is_steady
from hamid_jax.io.names import is_repetition_name
from hamid_jax.io.request import MEAN, Pick, Request
from hamid_jax.io.store import Store, Variable
from hamid_jax.io.table import Table, as_text, check_size


def tabulate(
    store: Store, picks: Sequence[Pick], request: Request, taken: Collection[int]
) -> tuple[Table, Choice]:
    """The table of `picks`, which share a group and a shape. Arrays in `taken` are channels."""
    grid = Grid(store, picks[0])
    check_size(math.prod(grid.shape), 1)
    channels = [store.variables[pick.column] for pick in picks]
    errors = [grid.named(name, "give --errors a name") for name in request.errors_of(picks)]
    settings = {
        name: grid.named(request.source_of(name), f"say where it is with --column {name}=SOURCE")
        for name in request.settings_of(picks)
    }
    labels = [(grid.label(name), value) for name, value in picks[0].address.labels]
    fixed = [*settings.values(), *(label for label, _ in labels)]
    used = [*channels, *errors, *fixed]
    notes = list(dict.fromkeys(each.note for each in channels if each.note))
    time = None
    if request.time is not None:
        time = grid.named(request.time, "give --time a name")
    elif request.dt is None:
        busy = {*used, *(store.variables[j] for j in taken)}
        time = _time(grid, [v for v in store.variables if v not in busy], fixed, request, notes)
    steps = _steps(grid, time, fixed) if len(grid.shape) > 1 and (time or request.dt) else None

    # The other coordinates come along, since they may explain why times repeat.
    context = [v for v in store.variables if v.coordinate and grid.place(v)]
    columns = list(dict.fromkeys([*grid.fields(), *([time] if time else []), *used, *context]))
    names = [v.path[-1] if v.is_field else v.name for v in columns]
    table = Table([grid.flat(v) for v in columns], names, notes=tuple(notes))
    if steps is not None:
        table = replace(table, steps=steps).take(np.argsort(steps, kind="stable"))
    at = columns.index
    return table, Choice(
        None if time is None else at(time),
        [at(v) for v in channels],
        [at(v) for v in errors],
        {name: at(v) for name, v in settings.items()},
        [(at(v), value) for v, value in labels],
    )


def _time(
    grid: Grid, free: list[Variable], fixed: list[Variable], request: Request, notes: list[str]
) -> Variable | None:
    """The channel's times; None if they are a field beside it, where a table's rules decide."""
    free = [v for v in free if v.shape]
    fitting = [v for v in free if grid.place(v) is not None]
    found = grid.nearest(_preferring([v for v in fitting if v.is_time], lambda v: v.is_numeric))
    if fields := grid.fields():
        beside = [v for v in grid.times_beside() if v in free]
        found = _preferring(beside, lambda v: v.is_numeric) or found
        leads = grid.is_record() and fields[0] in free
        leads = leads and _rises(grid, fields[0], fixed, request.rows)
        named_inside = bool(found) and set(found) <= set(fields)
        if named_inside or (not grid.axes and (leads or not found)):
            return None
    if not found and not grid.axes and (misfits := [v for v in free if v.is_time]):
        raise grid.mismatch(grid.nearest(misfits)[0])
    found = _preferring(found, lambda v: v.coordinate)
    if not found:
        candidates = _preferring([v for v in fitting if v.is_numeric], lambda v: v.coordinate)
        candidates = [v for v in candidates if not is_repetition_name(v.path[-1])]
        found = grid.nearest([v for v in candidates if _rises(grid, v, fixed, request.rows)])
        notes += [f"array {shown(v.name)} was taken for time; --time overrides" for v in found]
    if len(found) != 1:
        others = grid.store.listing(found or free)
        raise InputError(
            f"it is unclear which array is time (besides the channels: {others}); {TIME_CURE}"
        )
    return found[0]


def _preferring(variables: list[Variable], test: Callable[[Variable], bool]) -> list[Variable]:
    return [variable for variable in variables if test(variable)] or variables


def _rises(grid: Grid, variable: Variable, fixed: Sequence[Variable], rows: slice) -> bool:
    if not variable.is_numeric:
        return False
    values = variable.values.real.ravel().astype(float)
    keys = [grid.flat(v) for v in fixed] if variable.shape == grid.shape else []
    return is_steady(values[rows], combinations(keys, len(values))[rows])


def _steps(grid: Grid, time: Variable | None, fixed: Sequence[Variable]) -> np.ndarray | None:
    """Each point's position along the axis of time, once every other axis is accounted for."""
    along = grid.place(time) if time else None
    if time and grid.axes and time.path[-1] in grid.axes:  # though they vary along other axes too
        along = (grid.axes.index(time.path[-1]),)
    covered = {*(along or ()), *(k for v in fixed for k in grid.place(v) or ())}
    names = grid.axes or ("",) * len(grid.shape)
    loose = [k for k, name in enumerate(names) if k not in covered and not is_repetition_name(name)]
    if time is None and loose:  # under --dt, one axis is time's
        along = (max(loose, key=lambda k: grid.shape[k]),)
        loose.remove(along[0])
    if loose and not grid.axes:
        raise unclear_axes(
            grid.array, grid.channel, "it has an axis that is neither time nor a setting"
        )
    if loose:
        name = names[loose[0]]
        on_axis = [v for v in grid.store.variables if v.coordinate and grid.place(v) == (loose[0],)]
        label = on_axis[0] if on_axis else grid.label(name)
        name, values = label.path[-1], as_text(label.values)
        raise InputError(
            f"array {grid.array} also runs over {shown(name)} ({listed(values)}), which is neither "
            f"time nor a setting; choose one with --column '{grid.channel}={grid.array.name}"
            f"[{name}={values[0]}]', average it with [{name}={MEAN}], or list it under the model's "
            "`settings`"
        )
    return np.indices(grid.shape)[along[0]].ravel() if along and len(along) == 1 else None
