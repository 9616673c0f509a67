"""A short table: a row for each panel and x, and a column for each series and statistic."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hamid_jax.files import spreadsheet_text
from hamid_jax.report.cells import SYMBOLS
from hamid_jax.report.chosen.arrangement import Arrangement, is_numeric
from hamid_jax.report.chosen.tex import latex, latex_number, own_latex
from hamid_jax.report.digits import measured, significant
from hamid_jax.report.formats import csv_of, markdown_text

FORMATS = {"tex": "latex", "md": "markdown", "csv": "csv"}  # by a file's ending
_ALIASED = "†"
_LONGEST_FLOAT = 45  # rows that fit a page


class _Column(NamedTuple):
    title: list[str]  # in pieces
    values: np.ndarray
    errors: np.ndarray
    aliased: np.ndarray

    def texts(self) -> list[str]:
        pairs = zip(self.values, self.errors, strict=True)
        return [measured(x, e, finer=True) if e > 0 else significant(x) for x, e in pairs]


class Table:
    def __init__(self, arrangement: Arrangement) -> None:
        self._arrangement = a = arrangement
        self._keys = [*a.panels, a.x]
        lines = a.groups(a.rows, self._keys)
        self._firsts = [own.iloc[0].to_dict() for own in lines]
        place = pd.concat([pd.Series(k, own.index) for k, own in enumerate(lines)])
        self._columns = []
        for own in a.groups(a.rows, a.series):
            pieces = a.pieces(own.iloc[0].to_dict(), a.series)
            own = own.set_index(place[own.index]).reindex(range(len(lines)))
            for y in a.y:
                title = [*pieces, a.label(y)] if len(a.y) > 1 or not pieces else pieces
                values, errors = own.reindex(columns=[y, f"{y}_se"]).to_numpy(float).T
                self._columns.append(
                    _Column(title, values, errors, own["aliased"].eq(True).to_numpy())
                )

    @property
    def caption(self) -> str:
        """What the numbers are, for a table that is given none."""
        a = self._arrangement
        what = " and ".join(a.quantities.label(y) for y in a.y)
        parts = [what[0].upper() + what[1:] + (f", for {a.held}." if a.held else ".")]
        if any((column.errors > 0).any() for column in self._columns):
            parts.append(
                "Digits in brackets are the Monte Carlo standard error of the last digits."
            )
        if a.rows["aliased"].any():
            parts.append(f"{_ALIASED} marks a sampling period past the Nyquist limit.")
        if a.rows["state"].eq("unfinished").any():
            parts.append("The run is unfinished.")
        return " ".join(parts)

    def _grid(self, escape: Any, number: Any) -> list[list[str]]:
        """With the titles first."""
        a = self._arrangement

        def text(*pieces: str) -> str:
            return ", ".join(piece if a.is_own(piece) else escape(piece) for piece in pieces)

        columns = [
            [text(a.labels.get(key, SYMBOLS.get(key, key)))]
            + [text(a.value(row, key)) for row in self._firsts]
            for key in self._keys
        ]
        for own in self._columns:
            fields = [
                number(field) + escape(_ALIASED * bool(is_aliased)) if field else escape("–")
                for field, is_aliased in zip(own.texts(), own.aliased, strict=True)
            ]
            columns.append([text(*own.title), *fields])
        return [list(row) for row in zip(*columns, strict=True)]

    def _alignments(self) -> str:
        keys = ["r" if is_numeric(self._arrangement.rows[key]) else "l" for key in self._keys]
        return "".join(keys) + "r" * len(self._columns)

    def as_latex(self, caption: str | None, label: str | None) -> str:
        """A bare `tabular`, unless it has a caption or a label. Only a long one needs a package."""
        header, *rows = self._grid(latex, latex_number)
        lines, outer = [r"\hline", _latex_row(header), r"\hline"], len(self._keys) - 1
        for k, row in enumerate(rows):
            is_repeated = k > 0 and row[:outer] == rows[k - 1][:outer]
            lines += [r"\hline"] * (k > 0 and not is_repeated)
            lines.append(_latex_row([""] * outer + row[outer:] if is_repeated else row))
        lines.append(r"\hline")
        head = rf"\caption{{{latex(self.caption) if caption is None else own_latex(caption)}}}"
        head += rf"\label{{{label}}}" if label else ""
        kind = "longtable" if (caption or label) and len(rows) > _LONGEST_FLOAT else "tabular"
        if kind == "longtable":
            lines = [
                head + r"\\",
                *lines[:3],
                r"\endfirsthead",
                *lines[:3],
                r"\endhead",
                *lines[3:],
            ]
        lines = [rf"\begin{{{kind}}}{{{self._alignments()}}}", *lines, rf"\end{{{kind}}}"]
        if kind == "longtable":
            lines.insert(0, r"% Needs \usepackage{longtable}.")
        elif caption or label:
            lines = [
                r"\begin{table}",
                r"\centering\small",
                head + r"\smallskip",
                *lines,
                r"\end{table}",
            ]
        else:
            lines.insert(0, f"% {latex(self.caption)}")
        return "\n".join(lines) + "\n"

    def as_markdown(self, caption: str | None) -> str:
        header, *rows = self._grid(markdown_text, str)
        rule = ["--:" if side == "r" else "---" for side in self._alignments()]
        grid = "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))
        return f"{grid}\n\n{caption or markdown_text(self.caption)}\n"

    def as_csv(self) -> str:
        """Numbers are not rounded, and each error has a column of its own."""
        a = self._arrangement
        found: dict[str, Any] = {key: [row[key] for row in self._firsts] for key in self._keys}
        for own in self._columns:
            name = ", ".join(own.title)
            found[name] = own.values
            if np.isfinite(own.errors).any():
                found[f"{name} se"] = own.errors
        if a.rows["aliased"].any():
            found["aliased"] = np.any([own.aliased for own in self._columns], axis=0)
        frame = pd.DataFrame(found)
        return csv_of(frame.rename(columns=spreadsheet_text))


def _latex_row(fields: list[str]) -> str:
    return " & ".join(map(own_latex, fields)) + r" \\"
