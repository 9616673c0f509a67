"""All the words and tables of a report, which the terminal and each file show in their own way."""

from dataclasses import dataclass

import pandas as pd

from hamid_jax.report.findings import findings
from hamid_jax.report.notices import notices
from hamid_jax.report.tables import Shown, caption, readable_tables


@dataclass(frozen=True)
class Text:
    findings: list[str]
    notices: list[str]
    caption: str
    tables: list[Shown]  # the last has every parameter


def text_of(table: pd.DataFrame) -> Text:
    return Text(findings(table), notices(table), caption(table), readable_tables(table))
