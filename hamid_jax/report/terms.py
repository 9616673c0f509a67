"""Which candidates a sweep found: true terms by their size, and wrong sets by the noise."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from hamid_jax.report.sheet import COLOURS, GREY, logarithmic, look, sheet

_ALLOWED = 5  # per cent of trials with a false term


def terms(rows: pd.DataFrame) -> Figure:
    rows = rows[rows["found"].notna()]
    true, cells = rows[rows["truth"] != 0], rows.drop_duplicates("id")
    sigmas = np.unique(rows["sigma"])
    shown = sigmas[np.unique(np.linspace(0, len(sigmas) - 1, len(COLOURS) - 1).round().astype(int))]
    kinds: dict[str, tuple[str, dict[str, Any]]] = {
        "missed_terms": ("a missed term", {"color": "black", "marker": "x", "ls": ""}),
        "false_terms": ("a false term", {"color": "black", "marker": "o", "mfc": "none", "ls": ""}),
    }
    legend = [
        *((f"σ = {s:.3g}", look(k) | {"ls": ""}) for k, s in enumerate(shown)),
        *kinds.values(),
    ]
    note = (
        "A mark for each true term and cell on the left, and for each cell on the right. "
        f"The line is the {_ALLOWED}% that false terms are allowed."
    )
    panels = ["True terms that were found", "Trials with a wrong set of terms"]
    figure, (left, right) = sheet("Terms among the candidates", note, panels, legend, gap=0.8)
    for k, sigma in enumerate(shown):
        own = true[true["sigma"] == sigma]
        left.plot(own["truth"].abs(), 100 * own["found"], ls="", alpha=0.7, gid="found", **look(k))
    for column, (_, marks) in kinds.items():
        right.plot(cells["sigma"], 100 * cells[column] / cells["trials"], gid=column, **marks)
    right.axhline(_ALLOWED, color=GREY, linewidth=0.6)
    for ax, values in ((left, true["truth"].abs()), (right, cells["sigma"])):
        if values.any():
            logarithmic(ax, "x", values)
    left.set(xlabel="size of the term", ylabel="% of trials", ylim=(-4, 104))
    right.set(xlabel="noise σ", ylabel="% of trials", ylim=(-4, 104))
    return figure
