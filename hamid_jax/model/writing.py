"""A model file with fitted values."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import yaml

from hamid_jax.model.candidates import with_terms
from hamid_jax.model.sums import Document

_PREFIX = "c_"  # of a found term's parameter
_WIDTH = 100


def with_values(
    document: Document,
    values: Mapping[str, float],
    terms: Mapping[str, float],
    settings: Mapping[str, list[float]],
) -> Document:
    """`terms` are the candidates that were found, and `settings` the values that were scanned."""
    stated = document.get("parameters", {})
    parameters = {name: {**entry, "value": values[name]} for name, entry in stated.items()}
    found = with_terms(document | {"parameters": parameters}, dict(terms), _PREFIX)
    if settings:
        found["settings"] = dict(found["settings"]) | dict(settings)
    last = {"experiments": found.pop("experiments")}
    return {key: entry for key, entry in (found | last).items() if entry}


def as_yaml(document: Document, comment: str) -> str:
    text = yaml.safe_dump(
        _plain(document), sort_keys=False, default_flow_style=None, width=_WIDTH, allow_unicode=True
    )
    return "".join(f"# {line}\n" for line in comment.splitlines()) + text


def _plain(entry: Any, key: str = "") -> Any:
    """A copy, so that YAML uses no aliases, with `X1` in place of `{X1: 1}`."""
    if isinstance(entry, dict):
        if key in ("measure", "operator"):
            return (
                {name: _plain(own, "operator") for name, own in entry.items()}
                if key == "measure"
                else _product(entry)
            )
        return {
            name: _plain(own, name if key != "parameters" else "") for name, own in entry.items()
        }
    if key in ("value", "min", "max") and isinstance(entry, str):
        with suppress(ValueError):
            return float(entry)
    if key in ("normal", "lognormal") and isinstance(entry, list):
        return [_plain(own, "value") for own in entry]
    return [_plain(own) for own in entry] if isinstance(entry, list | tuple) else entry


def _product(operator: dict[str, str]) -> Any:
    return next(iter(operator)) if list(operator.values()) == ["1"] else dict(operator)


def without_values(document: Document) -> Document:
    stated = document.get("parameters", {}).items()
    blank = {name: {k: v for k, v in entry.items() if k != "value"} for name, entry in stated}
    return document | ({"parameters": blank} if blank else {})
