"""Write every file of a report."""

import re
from pathlib import Path

import pandas as pd

from hamid_jax.errors import InputError
from hamid_jax.files import write_atomically
from hamid_jax.report.chosen.arrangement import arranged
from hamid_jax.report.chosen.quantities import quantities_of
from hamid_jax.report.chosen.table import Table
from hamid_jax.report.formats import as_csv, as_markdown
from hamid_jax.report.text import text_of
from hamid_jax.study.summary import Summary

AXIS = r"(sigma|dt|n|samples|shots|budget|ensemble|defect_size|noise_\w+)"
FIGURE_NAME = re.compile(
    r"(trace|terms|boxes|histograms|correlations"
    rf"|(error|spread|rmse|coverage|failures|bias|noticed|breakdown)_vs_({AXIS}|estimator)"
    rf"|(rmse|spread|failures|right)_map_{AXIS}_{AXIS})\.(png|pdf)"
)


def write_report(summary: Summary, out: Path, *, figures: bool = True) -> list[Path]:
    """Write the tables, and with `figures` the figures and the page, to `out`; return the paths.

    What is left of an earlier report would contradict the new tables, so it is removed.
    """
    written = []

    def write(name: str, content: bytes | str) -> None:
        write_atomically(out / name, content)
        written.append(out / name)

    table = summary.table
    write("summary.csv", as_csv(table))
    text = text_of(table)
    write("summary.md", as_markdown(text))
    write("summary.tex", _as_latex(table))
    if figures:
        # Importing matplotlib takes longer than writing the tables.
        from hamid_jax.report.figures import pictures
        from hamid_jax.report.page import as_html

        rendered = pictures(summary)
        for picture in rendered:
            write(f"figures/{picture.name}.png", picture.png)
            write(f"figures/{picture.name}.pdf", picture.pdf)
        write("report.html", as_html(text, rendered, summary.provenance))
    ours = {path for path in out.glob("figures/*") if FIGURE_NAME.fullmatch(path.name)}
    for stale in {*ours, out / "report.html"}.difference(written):
        stale.unlink(missing_ok=True)
    return written


def _as_latex(table: pd.DataFrame) -> str:
    """What `hamid table` gives by default, with a caption and a label."""
    try:
        return Table(arranged(quantities_of(table))).as_latex(None, "tab:summary")
    except InputError:
        return "% No trial has an estimate yet.\n"
