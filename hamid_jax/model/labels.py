"""What tables and figures call a model's parameters and its time."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class Label(NamedTuple):
    text: str
    unit: str = ""

    def __str__(self) -> str:
        """As on an axis."""
        return f"{self.text} ({self.unit})" if self.unit else self.text


def label_of(document: Mapping[str, Any], name: str) -> Label:
    entry = document.get("parameters", {}).get(name, {})
    return Label(entry.get("label") or name, entry.get("unit") or "")


def time_label(document: Mapping[str, Any]) -> Label:
    entry = document.get("time") or {}
    return Label(entry.get("label") or "time", entry.get("unit") or "")
