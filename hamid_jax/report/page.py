"""The report as one HTML page that needs no other file."""

from base64 import b64encode
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from hamid_jax.report.tables import KEY, TEXT_COLUMNS


@dataclass(frozen=True)
class Picture:
    """A rendered figure."""

    name: str
    title: str
    png: bytes
    pdf: bytes


def as_html(
    shown: pd.DataFrame,
    caption: str,
    notices: Sequence[str],
    pictures: Sequence[Picture],
    provenance: Mapping[str, str],
) -> str:
    environment = Environment(
        loader=PackageLoader("hamid_jax.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["base64"] = lambda content: b64encode(content).decode()
    return environment.get_template("report.html.j2").render(
        columns=list(shown.columns),
        text_columns=TEXT_COLUMNS,
        rows=shown.to_numpy().tolist(),
        caption=caption,
        key=KEY,
        notices=notices,
        pictures=pictures,
        provenance=provenance,
    )
