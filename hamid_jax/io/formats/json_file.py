"""JSON: arrays by name, a list of records or of rows, or one record a line."""

import base64
import json
import re
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hamid_jax.errors import InputError
from hamid_jax.io.formats.memory import open_object
from hamid_jax.io.request import Wanted
from hamid_jax.io.store import Store, Variable, in_memory
from hamid_jax.io.table import Table

_START = re.compile(r'\s*(\{\s*["}]|\[\s*([\[{]|[-+.\deE]+\s*,))')  # not a title such as [Data]
_HEAD_BYTES = 1024


def is_json(content: bytes) -> bool:
    """Text may have a line of JSON above its table, so the end must fit too."""
    encoding = json.detect_encoding(content)
    head, tail = (part.decode(encoding, "ignore") for part in (content[:_HEAD_BYTES], content))
    return bool(_START.match(head)) and (tail.rstrip()[-1] in "]}" or not _is_json_line(tail))


def _is_json_line(text: str) -> bool:
    try:
        return json.loads(text.lstrip().partition("\n")[0]) is not None
    except (ValueError, RecursionError):
        return False


def open_json(content: bytes, wanted: Wanted) -> Table | Store:
    text = content.decode(json.detect_encoding(content))
    lines = [line for line in text.splitlines() if line.strip()]
    by_line = len(lines) > 1 and _is_json_line(text)
    decode = partial(json.loads, object_hook=_decoded)
    document = [decode(line) for line in lines] if by_line else decode(text)
    if variables := _of_qcodes(document):
        return Store(variables)
    arrays = _as_arrays(document)
    if _are_records(document) and all(np.ndim(column) == 1 for column in arrays.values()):
        return Table(list(arrays.values()), list(arrays))
    return open_object(arrays, wanted)


def _decoded(entry: dict[str, Any]) -> Any:
    """The tuples and the arrays in base64 that QCoDeS and its relatives write."""
    if entry.keys() == {"__object__", "__content__"}:
        return entry["__content__"]
    if not isinstance(entry.get("__ndarray__"), str):
        return entry
    try:
        dtype = np.dtype(entry.get("__data_type__", entry.get("dtype")))
        array = np.frombuffer(base64.b64decode(entry["__ndarray__"], validate=True), dtype)
        return array.reshape(entry.get("__shape__", entry.get("shape", -1)))
    except (TypeError, ValueError) as error:
        raise InputError(f"an `__ndarray__` is damaged ({error}); save the file again") from None


def _of_qcodes(document: Any) -> list[Variable]:
    """A data set's `arrays`, each with its values in `ndarray`; none if it is no such file."""
    arrays = document.get("arrays") if isinstance(document, dict) else None
    return [
        replace(
            in_memory((name,), np.asarray(_as_arrays(own["ndarray"]))),
            titles=(str(own.get("label", name)),),
            unit=str(own.get("unit", "")),
            coordinate=bool(own.get("is_setpoint")),
        )
        for name, own in (arrays.items() if isinstance(arrays, dict) else ())
        if isinstance(own, dict) and "ndarray" in own
    ]


def _are_records(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(v, dict) for v in value)


def _as_arrays(value: Any) -> Any:
    """Records become a map of columns, and null a missing number."""
    if _are_records(value):
        names = dict.fromkeys(name for record in value for name in record)
        value = {name: [record.get(name) for record in value] for name in names}
    if isinstance(value, dict) and len(value) > 1 and all(map(str.isdecimal, value)):
        cells = list(value.values())  # pandas writes a column as a map from row numbers
        value = value if any(isinstance(cell, dict | list) for cell in cells) else cells
    if isinstance(value, dict):
        return {name: _as_arrays(item) for name, item in value.items()}
    if not isinstance(value, list):
        return value
    array = np.array(value, object)
    if all(cell is None or isinstance(cell, int | float) for cell in array.flat):
        return array.astype(float)
    return array
