"""The summary as CSV, Markdown and LaTeX. Users' names stay text in each."""

import re
import unicodedata

import pandas as pd

from hamid_jax.files import spreadsheet_text
from hamid_jax.report.tables import TEXT_COLUMNS
from hamid_jax.report.text import Text
from hamid_jax.study.columns import COLUMNS, noise_columns

LATEX = {
    **{c: "\\" + c for c in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After the \\ that ends a row, these two would be read as its arguments.
    "[": "{[}",
    "*": "{*}",
    "–": "--",
    "—": "---",
    "…": r"\dots{}",
    "−": "$-$",
    "×": r"$\times$",
    "÷": r"$\div$",
    "±": r"$\pm$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "⟨": r"$\langle$",
    "⟩": r"$\rangle$",
    **{c: f"$_{digit}$" for digit, c in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    **{c: f"$^{digit}$" for digit, c in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
}
GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
ACCENTS = "\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327"


def as_csv(table: pd.DataFrame) -> str:
    return csv_of(table[[*COLUMNS, *noise_columns(table.columns)]])


def csv_of(table: pd.DataFrame) -> str:
    return table.astype(object).map(_field).to_csv(index=False, lineterminator="\n")


def _field(value: object) -> str:
    if isinstance(value, str):
        # The csv module leaves a lone carriage return unquoted, which would start a row.
        return spreadsheet_text(value).replace("\r", "\n")
    if value is None or value is pd.NA or value != value:
        return ""
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def as_markdown(text: Text) -> str:
    blocks = [
        "# Sweep summary",
        "\n".join(f"- {_markdown(finding)}" for finding in text.findings),
        *(f"> {_markdown(notice)}" for notice in text.notices),
        _markdown(text.caption),
    ]
    for table in text.tables:
        rule = ["---" if name in TEXT_COLUMNS else "--:" for name in table.rows.columns]
        rows = [list(table.rows.columns), rule, *table.rows.map(_markdown).to_numpy().tolist()]
        grid = "\n".join(f"| {' | '.join(row)} |" for row in rows)
        blocks += [f"## {table.title}", grid, table.key]
    return "\n\n".join(filter(None, blocks)) + "\n"


def _markdown(text: str) -> str:
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"[\\`*_\[\]|$~]", r"\\\g<0>", text)


def as_latex(text: Text) -> str:
    """The table of parameters, for a paper whose author writes the findings."""
    shown, key = text.tables[-1].rows, text.tables[-1].key
    names = list(shown.columns)
    layout = "".join("l" if name in TEXT_COLUMNS else "r" for name in names)
    lines = [
        r"% Needs \usepackage{booktabs,longtable}.",
        *(rf"\noindent\textbf{{Note.}} {_latex(notice)}\par" for notice in text.notices),
        r"\begingroup\scriptsize\setlength{\tabcolsep}{3pt}",
        # A table wider than the text stays centred, and so on the page.
        r"\setlength{\LTleft}{-5cm plus 1fill}\setlength{\LTright}{\LTleft}",
        rf"\begin{{longtable}}{{{layout or 'l'}}}",
        rf"\caption{{{_latex('. '.join(filter(None, [text.caption, key])))}}}\\",
        *(
            rf"\toprule {' & '.join(map(_latex, names))} \\ \midrule {end}"
            for end in (r"\endfirsthead", r"\endhead")
        ),
        r"\bottomrule \endfoot",
        *(_latex_row(names, row) for row in shown.to_numpy().tolist()),
        r"\end{longtable}",
        r"\endgroup",
    ]
    return "\n".join(lines) + "\n"


def _latex_row(names: list[str], row: list[str]) -> str:
    fields = [
        _latex(text if name in TEXT_COLUMNS else text.replace("-", "−"))
        for name, text in zip(names, row, strict=True)
    ]
    if names[-1] == "note" and len(row[-1]) > 24:
        # A reason is too long for a column: it wraps in the room of the missing statistics.
        used = max((i + 1 for i, text in enumerate(row[:-1]) if text), default=0)
        span = len(row) - used
        width = min(0.1 + 0.045 * span, 0.6)
        box = rf"\multicolumn{{{span}}}{{p{{{width:.2f}\linewidth}}}}{{\raggedright {fields[-1]}}}"
        fields = [*fields[:used], box]
    return " & ".join(fields) + r" \\"


def _latex(text: str) -> str:
    return "".join(map(_latex_character, text))


def _latex_character(c: str) -> str:
    if c.isascii() or c in LATEX:
        return LATEX.get(c, c)
    if c in GREEK:
        name = unicodedata.name(c).split()[-1].lower().replace("lamda", "lambda")
        return f"$\\{name.title() if c.isupper() else name}$"
    base, *marks = list(unicodedata.normalize("NFD", c))
    if c < "\u0180" and base.isascii() and all(mark in ACCENTS for mark in marks):
        return c
    return f"{{[}}U+{ord(c):04X}]"  # pdfLaTeX stops at a character that it has no glyph for
