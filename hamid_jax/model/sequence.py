"""The steps of an experiment's sequence, and what must be defined before they can be read."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from hamid_jax import limits
from hamid_jax.errors import InputError, at_key
from hamid_jax.model.expression import FUNCTIONS, Parser, Waveform
from hamid_jax.model.operators import Operator
from hamid_jax.model.polynomial import Polynomial
from hamid_jax.model.schema import ModelDocument, StepEntry

_ONE = Polynomial.constant(1.0)
_KINDS = ({"wait"}, {"wait", "drive"}, {"rotate", "angle"}, {"repeat", "steps"})


@dataclass(frozen=True)
class Step:
    """exp(−i ∫ (H + drive) ds), with the jumps. A rotation has neither H nor jumps: its drive is
    half its operator, and its duration is its angle, in which the clock stands still."""

    key: str = field(repr=False, compare=False)  # its place in the model file
    duration: Polynomial
    drive: Operator
    waits: bool = True


@dataclass(frozen=True)
class Repeat:
    key: str = field(repr=False, compare=False)
    count: Polynomial
    steps: "Sequence"


Sequence = tuple[Step | Repeat, ...]


def walk(steps: Sequence, repeats: Polynomial = _ONE) -> Iterator[tuple[Step | Repeat, Polynomial]]:
    """Every step and repeat at any depth, with the number of times that it is gone through."""
    for step in steps:
        yield step, repeats
        if isinstance(step, Repeat):
            yield from walk(step.steps, repeats * step.count)


def define_names(document: ModelDocument, parser: Parser) -> None:
    """Teach the parser the variables that are averaged over, and the waveforms."""
    taken = {*document.parameters, *document.settings, "pi", "t"}
    for section in ("average", "waveforms"):
        for name in getattr(document, section):
            if name in taken or name in FUNCTIONS or not name.isidentifier():
                raise InputError(f"{section}.{name}: the name is taken, or is no word; rename it")
            taken.add(name)
    for name, average in document.average.items():
        with at_key(f"average.{name}"):
            if (average.normal is None) == (average.uniform is None):
                raise InputError(
                    "give either `normal: [MEAN, DEVIATION]` or `uniform: [LOW, HIGH]`"
                )
            centre, width = map(parser.parse, average.normal or average.uniform or ())
            if average.uniform:
                centre, width = (centre + width) * 0.5, (width - centre) * 0.5
            if (width.number or 0) < 0:
                raise InputError(
                    "its width is negative; give a deviation of 0 or more, or swap them"
                )
            draw = parser.draw("normal" if average.normal else "uniform")
            parser.define(name, centre + width * draw)
    for name, waveform in document.waveforms.items():
        with at_key(f"waveforms.{name}.times"):
            times = tuple(parser.number(text) for text in waveform.times)
            if (np.diff(times) <= 0).any():
                raise InputError("they must increase; for jumps in value, write `between: step`")
        with at_key(f"waveforms.{name}.values"):
            if len(waveform.values) != len(times):
                raise InputError(f"there are {len(waveform.values)}; give one for each time")
            values = tuple(parser.parse(text, may_use_time=True) for text in waveform.values)
        parser.waveforms[name] = Waveform(waveform.between, times, values)


def read_sequence(
    entries: list[StepEntry],
    key: str,
    parser: Parser,
    hermitian: Callable[..., Operator],
    delay: Polynomial,
) -> Sequence:
    """`hermitian` reads an operator. The `delay` is added to t."""
    symbols, parse = parser.symbols, partial(parser.parse, may_use_time=True, late=delay)
    operator = partial(hermitian, may_use_time=True, late=delay)
    steps: list[Step | Repeat] = []
    for number, entry in enumerate(entries):
        own = f"{key}[{number}]"
        if set(entry.model_dump(exclude_defaults=True)) not in _KINDS:
            raise InputError(
                f"{own}: a step is `wait` with an optional `drive`, `rotate` with `angle`, or "
                "`repeat` with `steps`; write each as an entry of its own"
            )
        if entry.repeat is not None:
            with at_key(f"{own}.repeat"):
                count = parse(entry.repeat)
                known = min(parser.symbols.variables_in(count), default=symbols.time)
                is_drawn = any(not f.arguments for f in parser.symbols.functions_in(count))
                if known < symbols.parameters or is_drawn:
                    raise InputError("a count cannot be unknown; use numbers, settings and t")
                if not are_whole(np.array(count.number or 0.0)):
                    raise InputError(wrong_count(count.number or 0.0))
            inner = read_sequence(entry.steps or [], f"{own}.steps", parser, hermitian, delay)
            steps.append(Repeat(own, count, inner))
        elif entry.rotate is not None:
            halved = {s: c * 0.5 for s, c in operator(entry.rotate, f"{own}.rotate").items()}
            with at_key(f"{own}.angle"):
                steps.append(Step(own, parse(entry.angle or ""), halved, waits=False))
        else:
            with at_key(f"{own}.wait"):
                if ((duration := parse(entry.wait or "")).number or 0) < 0:
                    raise InputError("the duration is negative; give 0 or more")
            drive = operator(entry.drive, f"{own}.drive", may_use_clock=True)
            steps.append(Step(own, duration, drive))
    return tuple(steps)


def are_whole(counts: np.ndarray) -> np.ndarray:
    """Up to the rounding of a file's numbers."""
    return np.isclose(counts, np.round(counts).clip(0, limits.REPEATS), rtol=1e-12, atol=1e-6)


def wrong_count(count: float) -> str:
    return (
        f"it repeats {count:g} times; give whole numbers from 0 to {limits.REPEATS:g}. Where t "
        "counts repeats, sample it at whole numbers, as with dt = 1"
    )
