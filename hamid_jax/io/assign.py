"""Which column of which source fills each channel: by name, or else in order."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from hamid_jax.errors import InputError, suggest
from hamid_jax.io.axes import unclear_axes
from hamid_jax.io.cells import listed
from hamid_jax.io.choose import check_count, column_named, spare_columns
from hamid_jax.io.names import count_found
from hamid_jax.io.request import Address, Pick, Request, readings
from hamid_jax.io.store import Store
from hamid_jax.io.table import Table

# An array with another name may hold another quantity, so it is never taken for a channel.
_NEUTRAL_NAMES = ("data", "values", "y", "signal", "__xarray_dataarray_variable__")


@dataclass
class Opened:
    """An opened file or object, and the channels that it has been given so far."""

    name: str
    contents: Table | Store
    picks: list[Pick] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@contextmanager
def about(name: str) -> Iterator[None]:
    """Begin the message of any InputError with the source that it concerns."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def assign(sources: Sequence[Opened], request: Request) -> None:
    """Give every channel to at least one source, and every source at least one channel."""
    _by_name(sources, request)
    filled = {pick.channel for source in sources for pick in source.picks}
    left = [channel for channel in request.channels if channel not in filled]
    if len(sources) > 1:
        _share_in_order([source for source in sources if not source.picks], left, request)
    elif left:
        with about(sources[0].name):
            _fill_in_order(sources[0], left, request)
    filled = {pick.channel for source in sources for pick in source.picks}
    if absent := [channel for channel in left if channel not in filled]:
        raise _not_found(sources, absent[0], request)


def _by_name(sources: Sequence[Opened], request: Request) -> None:
    """A name that several sources hold is a repeated run, or a channel each if as many ask."""
    holders = {channel: _holders(sources, channel, request) for channel in request.channels}
    askers: dict[str, list[str]] = {}
    for channel in request.channels:
        if holders[channel]:
            askers.setdefault(request.source_of(channel), []).append(channel)
        elif channel in request.columns:
            raise _not_found(sources, channel, request)
    following = dict(zip(request.channels, request.channels[1:], strict=False))
    for name, channels in askers.items():
        found = holders[channels[0]]
        source, column, address = found[0]
        with about(source.name):
            is_complex = address.part is None and any(s.contents.is_complex(j) for s, j, _ in found)
            fills = []  # the channels that one column fills
            while channels:
                fill = [channels.pop(0)]
                after = following.get(fill[0])
                if is_complex and after is not None and not holders[after]:
                    fill.append(after)
                elif is_complex and channels:
                    fill.append(channels.pop(0))
                fills.append(fill)
            if len(fills) not in (1, len(found)):
                raise InputError(
                    f"{source.contents.label(column)} would be both channel {fills[0][0]!r} and "
                    f"channel {fills[1][0]!r}; give each its own column, or one file with "
                    f"{name!r} for each"
                )
        for k, (source, column, address) in enumerate(found):
            fill = fills[k % len(fills)]
            parts = ("real", "imag") if len(fill) == 2 else (address.part,)
            for channel, part in zip(fill, parts, strict=True):
                source.picks.append(Pick(channel, column, replace(address, part=part)))


def _holders(
    sources: Sequence[Opened], channel: str, request: Request
) -> list[tuple[Opened, int, Address]]:
    given = channel in request.columns
    found = []
    for source in sources:
        with about(source.name):
            for address in readings(request.columns[channel]) if given else [Address(channel)]:
                if isinstance(source.contents, Table):
                    column = column_named(source.contents, address.name, numbered=given)
                else:
                    column = _array_named(source.contents, address.name, channel, request)
                if column is not None:
                    found.append((source, column, address))
                    break
    return found


def _array_named(store: Store, name: str, channel: str, request: Request) -> int | None:
    arrays = {j: store.variables[j] for j in store.matches(name)}
    found = [j for j, array in arrays.items() if array.shape]
    if channel not in request.columns and not request.settings:
        # A bare matrix is then a table of several quantities, whatever it is called.
        found = [
            j for j in found if len(arrays[j].shape) == 1 or arrays[j].axes or arrays[j].is_field
        ]
    if len(found) > 1:
        found = [j for j in found if arrays[j].name == name] or found
    if len(found) > 1:
        raise InputError(
            f"several arrays match {name!r} ({store.listing([arrays[j] for j in found])}); choose "
            f"one, as in --column '{channel}={arrays[found[0]].name}'"
        )
    for array in arrays.values():
        if array.refusal and not found:
            array.read()  # raises, with the reason
    return found[0] if found else None


def _spare(source: Opened, request: Request, alone: bool) -> list[tuple[int, str | None]]:
    """The columns that could fill channels in order, a complex one as its two parts.

    Names that a lone source gives are not overruled, except that of a complex column.
    """
    contents, taken = source.contents, {pick.column for pick in source.picks}
    if isinstance(contents, Table):
        free = spare_columns(contents, request, taken)
        neutral = contents.names is None
    else:
        taken.update(j for name in request.wanted(1).others for j in contents.matches(name))
        arrays = {j: v for j, v in enumerate(contents.variables) if v.shape and v.is_numeric}
        whole = {v.path for v in arrays.values()}
        arrays = {j: v for j, v in arrays.items() if j not in taken and v.path[:-1] not in whole}
        free = [j for j, v in arrays.items() if not v.is_time and not v.coordinate]
        neutral = len(free) == 1 and not source.picks
        if neutral and len((only := arrays[free[0]]).shape) == 2 and not only.axes:
            free = free if request.settings else contents.split(free[0])
        elif neutral:
            neutral = count_found(_NEUTRAL_NAMES, [only.path[-1], *only.titles]) > 0
    complex_ones = [j for j in free if contents.is_complex(j)]
    if alone and not neutral:
        free = complex_ones if len(complex_ones) == 1 else []
    return [
        (j, part) for j in free for part in (("real", "imag") if j in complex_ones else (None,))
    ]


def _take(source: Opened, channels: Sequence[str], slots: Sequence[tuple[int, str | None]]) -> None:
    for channel, (column, part) in zip(channels, slots, strict=False):
        source.picks.append(Pick(channel, column, Address(channel, part=part)))
    contents = source.contents
    if isinstance(contents, Store) or contents.names is not None:
        columns = listed(list(dict.fromkeys(contents.label(column) for column, _ in slots)))
        source.notes.append(f"{', '.join(channels)}: taken from {columns}, in order")


def _fill_in_order(source: Opened, left: Sequence[str], request: Request) -> None:
    slots, contents = _spare(source, request, alone=True), source.contents
    if isinstance(contents, Table) and contents.names is None:
        check_count(contents, len(slots), left, request)
        if len(slots) > len(left):
            if slots[len(left)][1] == "imag":  # half a complex column is not taken silently
                slots[len(left) - 1] = (slots[len(left)][0], None)
            pairs = zip(left, slots, strict=False)
            used = ", ".join(f"{channel} is column {j + 1}" for channel, (j, _) in pairs)
            source.notes.append(f"the columns have no names: {used}, and the rest were left out")
        _take(source, left, slots)
    elif len(slots) == len(left):
        _take(source, left, slots)


def _share_in_order(sources: Sequence[Opened], left: Sequence[str], request: Request) -> None:
    slots = []
    for source in sources:
        with about(source.name):
            slots.append(_spare(source, request, alone=False))
    one_each = all(len({column for column, _ in own}) == 1 for own in slots)
    repeated = one_each and all(len(own) == len(left) for own in slots)
    if sources and not (repeated or (all(slots) and sum(map(len, slots)) == len(left))):
        holdings = "; ".join(f"{s.name} has {s.contents.listing()}" for s in sources[:4])
        raise InputError(
            f"the sources that name no channel have {sum(map(len, slots))} columns of values, and "
            f"the channels left for them are {listed(left)} ({holdings}); say where each channel "
            "is with --column NAME=SOURCE, give --dt if there are no times, or leave a file out"
        )
    start = 0
    for source, own in zip(sources, slots, strict=True):
        _take(source, left[start : start + len(own)], own)
        start += 0 if repeated else len(own)


def _not_found(sources: Sequence[Opened], channel: str, request: Request) -> InputError:
    name, contents = request.source_of(channel), sources[0].contents
    if isinstance(contents, Table):
        kind, names = "column", list(contents.names or ())
    else:
        kind, names = "array", [variable.name for variable in contents.variables]
        for array in (contents.variables[j] for j in contents.matches(name)):
            if len(array.shape) > 1:
                error = unclear_axes(array, channel, "it has more axes than time")
                return InputError(f"{sources[0].name}: {error}")
    hint = suggest(name, [known for known in names if known.isprintable() and len(known) < 80])
    guess = f"{hint} " if hint.endswith("?") else ""
    return InputError(
        f"{listed([source.name for source in sources])}: no {kind} is named {name!r} ({guess}"
        f"{'the first has' if len(sources) > 1 else 'there are'} {contents.listing()}); "
        f"say where channel {channel!r} is with --column {channel}=SOURCE"
    )
