"""What the caller asks of the reader, checked before any file is opened."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from hamid_jax.errors import InputError, suggest

MEAN = "mean"  # in square brackets, in place of a value
_BRACKET = re.compile(r"(?P<name>.+)\[(?P<items>[^\[\]]+)\](?P<part>/real|/imag)?", re.DOTALL)
_SLICE = re.compile(r"\s*([+-]?\d{1,18})?\s*:\s*([+-]?\d{1,18})?\s*(?::\s*([+-]?\d{1,18})?\s*)?")


@dataclass(frozen=True)
class Address:
    """One reading of a SOURCE, such as `iq[qubit=q0]/real`."""

    name: str
    bracket: tuple[str, ...] = ()  # the names in square brackets, with a value or not
    labels: tuple[tuple[str, str], ...] = ()  # those with a value, which choose rows
    part: str | None = None  # "real" or "imag"


def readings(source: str) -> list[Address]:
    """The ways to read a SOURCE. Names may hold any character, so the literal one is first."""
    found = [Address(source)]
    name, _, part = source.rpartition("/")
    if name and part in ("real", "imag"):
        found.append(Address(name, part=part))
    if match := _BRACKET.fullmatch(source):
        items = [item.partition("=") for item in match["items"].split(",")]
        bracket = tuple(label.strip() for label, _, _ in items)
        labels = tuple((label.strip(), value.strip()) for label, sign, value in items if sign)
        found.append(Address(match["name"], bracket, labels, match["part"] and match["part"][1:]))
    return found


@dataclass(frozen=True)
class Pick:
    """A channel and the column of one source that fills it."""

    channel: str
    column: int
    address: Address


@dataclass(frozen=True)
class Wanted:
    """The names that the caller looks for, which tell a header from a title."""

    channels: tuple[str, ...]
    others: tuple[str, ...]  # of time, errors, settings and labels
    given: tuple[str, ...]  # the names and numbers that --column gives for channels
    count: int  # how many columns of channels one source should have
    seeks_time: bool = True  # whether neither --time nor --dt says what the times are

    @property
    def names(self) -> tuple[str, ...]:
        return self.channels + self.others


@dataclass(frozen=True)
class Request:
    """The arguments of `read_trace`."""

    channels: tuple[str, ...]
    time: str | None
    dt: float | None
    errors: tuple[str, ...]
    columns: Mapping[str, str]
    rows: slice
    settings: Mapping[str, tuple[str, ...]]

    def __post_init__(self) -> None:
        channels = self.channels
        if not channels or len(set(channels)) < len(channels):
            raise InputError(f"channels must be one or more different names, not {list(channels)}")
        if self.time is not None and self.dt is not None:
            raise InputError("--time and --dt both say what the times are; give only one")
        if self.dt is not None and not (math.isfinite(self.dt) and self.dt > 0):
            raise InputError(f"--dt must be a positive, finite time step, not {self.dt}")
        if len(self.errors) not in (0, 1, len(channels)):
            raise InputError(
                f"--errors names {len(self.errors)} columns; give one for each of "
                f"{', '.join(channels)}, or one for all"
            )
        known = [*channels, *self.settings]
        for name in self.columns:
            if name not in known:
                raise InputError(
                    f"--column {name}=...: {name!r} is neither a channel nor a setting that the "
                    f"trace supplies ({suggest(name, known)}); NAME comes from the model and "
                    "SOURCE from the file, and the time column is chosen with --time"
                )

    def source_of(self, name: str) -> str:
        """Where a channel or a setting is: as --column says, or else under its own name."""
        return self.columns.get(name, name)

    def errors_of(self, picks: Sequence[Pick]) -> list[str]:
        """The name of the errors of each of `picks`; none without --errors."""
        if len(self.errors) < 2:
            return list(self.errors) * len(picks)
        return [self.errors[self.channels.index(pick.channel)] for pick in picks]

    def settings_of(self, picks: Sequence[Pick]) -> list[str]:
        """The settings that some channel of `picks` needs."""
        channels = {pick.channel for pick in picks}
        return [name for name, users in self.settings.items() if channels.intersection(users)]

    def wanted(self, sources: int) -> Wanted:
        """What to look for in each of so many sources."""
        given = [readings(source) for name, source in self.columns.items() if name in self.channels]
        addresses = [address for options in given for address in options]
        plain = [name for name in self.channels if name not in self.columns]
        channels = [*plain, *(a.name for a in addresses if not a.name.isdecimal())]
        flagged = [self.time, *self.errors, *(name for a in addresses for name in a.bracket)]
        flagged += map(self.source_of, self.settings)
        others = [name for name in flagged if name and not name.isdecimal()]
        count = len(plain) + len({options[-1].name for options in given}) if sources == 1 else 1
        return Wanted(
            channels=tuple(dict.fromkeys(channels)),
            others=tuple(dict.fromkeys(others)),
            given=tuple(address.name for address in addresses),
            count=count,
            seeks_time=self.time is None and self.dt is None,
        )


def parse_columns(flags: Sequence[str]) -> dict[str, str]:
    """The command's `NAME=SOURCE` strings as the `columns` of `read_trace`."""
    columns: dict[str, str] = {}
    for flag in flags:
        name, _, source = (part.strip() for part in flag.partition("="))
        if not name or not source:
            raise InputError(
                f"--column {flag!r} is not NAME=SOURCE; give the model's name for a channel or "
                "a setting, then the file's, as in --column p=signal"
            )
        if columns.setdefault(name, source) != source:
            raise InputError(f"--column gives {name!r} two sources; keep one")
    return columns


def parse_rows(rows: str | slice | None) -> slice:
    """`A:B` or `A:B:STEP` as a slice."""
    if rows is None:
        return slice(None)
    ends = (rows.start, rows.stop, rows.step) if isinstance(rows, slice) else ()
    text = ":".join("" if end is None else str(end) for end in ends) or str(rows)
    if match := _SLICE.fullmatch(text):
        start, stop, step = (None if end is None else int(end) for end in match.groups())
        if step is None or step > 0:
            return slice(start, stop, step)
    raise InputError(
        f"--rows {text!r} is not a range of rows; give A:B or A:B:STEP as in a Python slice, with "
        "a positive step: 10: drops the first ten rows and :-2 the last two"
    )
