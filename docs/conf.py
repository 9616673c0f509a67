"""The manual as a site, which `make docs` builds. It loads nothing from the network."""

import re
from importlib import metadata

from docutils import nodes
from latex2mathml.converter import convert

project, release = "hamid-jax", metadata.version("hamid-jax")
html_title, html_theme = project, "furo"
html_show_copyright = html_show_sourcelink = html_use_index = False
html_static_path, html_css_files = ["_static"], ["manual.css"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 4
smartquotes = False  # which would turn the -- of a flag into a dash
default_role = "code"  # docstrings mark code as Markdown does
autodoc_typehints, autodoc_member_order = "none", "bysource"
autodoc_default_options = {"members": True}
templates_path, exclude_patterns = ["_templates"], ["_templates"]
html_math_renderer = "mathml"  # which browsers typeset with no script


def _mathml(display: str):
    def visit(translator, node) -> None:
        formula = convert(node.astext(), display=display)
        translator.body.append(
            f'<div class="equation">{formula}</div>' if display == "block" else formula
        )
        raise nodes.SkipNode

    return visit, None


def _results_as_files(app, name: str, source: list[str]) -> None:
    """The kept reports are Markdown too, but are no pages of the site."""
    source[0] = re.sub(r"\]\((\.\./results/\S+\.md)\)", r"](path:\1)", source[0])


def setup(app) -> None:
    app.connect("source-read", _results_as_files)
    app.add_html_math_renderer("mathml", _mathml("inline"), _mathml("block"))
