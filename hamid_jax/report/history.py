"""Each fitted value against time."""

from numbers import Real
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from hamid_jax.errors import InputError
from hamid_jax.model.labels import Label
from hamid_jax.report.cells import one_line
from hamid_jax.report.sheet import COLOURS, GREY, sheet

_MOST_PANELS, _MOST_NAMED_TICKS = 18, 7
_OK: dict[str, Any] = {"color": COLOURS[0], "marker": "o", "linestyle": ""}
_FLAGGED: dict[str, Any] = {
    "color": COLOURS[1],
    "marker": "s",
    "markerfacecolor": "white",
    "linestyle": "",
}


def history_figure(table: "pd.DataFrame") -> Figure:
    """Of the table that `history` gives."""
    moments, table = list(dict.fromkeys(table["when"])), table[table["name"] != ""]
    if table.empty:
        raise InputError("no result has a value to draw")
    are_numbers = all(isinstance(each, Real) for each in moments)
    place = {each: each if are_numbers else k for k, each in enumerate(moments)}
    names = table.drop_duplicates("name")
    panels = [str(Label(*pair)) for pair in zip(names["label"], names["unit"], strict=True)]
    note = "Bars are standard errors."
    if len(panels) > _MOST_PANELS:
        note += f" The first {_MOST_PANELS} of {len(panels)} values are shown."
    flags = ", ".join(table["status"][table["status"] != "ok"].unique())
    legend = [("ok", _OK), *([(flags, _FLAGGED)] if flags else [])]
    figure, axes = sheet(
        "Values against time", note, panels[:_MOST_PANELS], legend, gap=0.7, height=1.7
    )
    for ax, name in zip(axes, names["name"], strict=False):
        own = table[table["name"] == name]
        ax.plot(own["when"].map(place), own["value"], color=GREY, linewidth=0.5, zorder=1)
        is_ok = own["status"] == "ok"
        for rows, style in ((own[is_ok], _OK), (own[~is_ok], _FLAGGED)):
            ax.errorbar(
                rows["when"].map(place), rows["value"], rows["stderr"], lw=0.9, ms=3.5, **style
            )
        ax.locator_params(axis="y", nbins=4)
        if not are_numbers:
            ticks = moments[:: -(-len(moments) // _MOST_NAMED_TICKS)]
            labels = [one_line(str(each))[:10] for each in ticks]
            ax.set_xticks([place[each] for each in ticks], labels, rotation=40, ha="right", size=7)
    return figure
