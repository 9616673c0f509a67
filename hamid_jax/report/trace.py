"""The paper's figure of a sampled trace."""

from typing import Any

from matplotlib.figure import Figure

from hamid_jax.report.cells import describe
from hamid_jax.report.sheet import COLOURS, sheet
from hamid_jax.study.summary import ExampleTrace

MOST_CHANNELS = 6
SIGNAL: dict[str, Any] = {"color": COLOURS[0], "linewidth": 0.9}
SAMPLES: dict[str, Any] = {"color": COLOURS[1], "marker": "o", "ms": 2.4, "mew": 0, "ls": ""}


def trace(example: ExampleTrace) -> Figure:
    channels = example.channels[:MOST_CHANNELS]
    note = describe(vars(example), ("model", "n", "dt", "sigma"))
    note += "".join(f", {name} = {value:g}" for name, value in example.settings.items())
    figure, axes = sheet(
        "A sampled trace",
        note + channels_note(len(example.channels)),
        channels,
        [("without noise", SIGNAL), ("samples", SAMPLES)],
        labels=(example.time_label, "expectation value"),
        columns=1,
        height=2.2,
    )
    for index, ax in enumerate(axes):
        ax.plot(example.times, example.clean[:, index], gid="signal", **SIGNAL)
        ax.plot(example.times, example.noisy[:, index], gid="samples", **SAMPLES)
        ax.margins(x=0.01)
    return figure


def channels_note(count: int) -> str:
    return f"; the first {MOST_CHANNELS} of {count} channels" if count > MOST_CHANNELS else ""
