"""The summary as CSV and Markdown. Users' names stay text in each."""

import re

import pandas as pd

from hamid_jax.files import spreadsheet_text
from hamid_jax.report.tables import TEXT_COLUMNS
from hamid_jax.report.text import Text
from hamid_jax.study.columns import COLUMNS, noise_columns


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
        "\n".join(f"- {markdown_text(finding)}" for finding in text.findings),
        *(f"> {markdown_text(notice)}" for notice in text.notices),
        markdown_text(text.caption),
    ]
    for table in text.tables:
        rule = ["---" if name in TEXT_COLUMNS else "--:" for name in table.rows.columns]
        rows = [list(table.rows.columns), rule, *table.rows.map(markdown_text).to_numpy().tolist()]
        grid = "\n".join(f"| {' | '.join(row)} |" for row in rows)
        blocks += [f"## {table.title}", grid, table.key]
    return "\n\n".join(filter(None, blocks)) + "\n"


def markdown_text(text: str) -> str:
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"[\\`*_\[\]|$~]", r"\\\g<0>", text)
