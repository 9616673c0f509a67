"""The report as one HTML page that needs no other file."""

from base64 import b64encode
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from jinja2 import Environment, PackageLoader, StrictUndefined

from hamid_jax.report.tables import TEXT_COLUMNS
from hamid_jax.report.text import Text


@dataclass(frozen=True)
class Picture:
    """A rendered figure."""

    name: str
    title: str
    png: bytes
    pdf: bytes


def as_html(text: Text, pictures: Sequence[Picture], provenance: Mapping[str, str]) -> str:
    content = {"text": text, "pictures": pictures, "provenance": provenance}
    return rendered("report.html.j2", text_columns=TEXT_COLUMNS, **content)


def rendered(template: str, **content: object) -> str:
    environment = Environment(
        loader=PackageLoader("hamid_jax.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["base64"] = lambda content: b64encode(content).decode()
    return environment.get_template(template).render(**content)
