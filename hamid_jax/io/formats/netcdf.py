"""netCDF's conventions for missing and packed values, and netCDF-3. Version 4 is HDF5."""

import io
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hamid_jax.io.formats.memory import TITLE_ATTRIBUTES, UNIT_ATTRIBUTES
from hamid_jax.io.request import Wanted
from hamid_jax.io.store import Store, Variable
from hamid_jax.io.table import as_text

Attributes = Callable[[str], Any]  # an array's attribute by name, or None

# What the library writes for samples that were never measured. Bytes have no such value.
_DEFAULT_FILLS = {"f": 9.969209968386869e36, "i2": -32767, "i4": -2147483647, "i8": 2 - 2**63}
_DEFAULT_FILLS |= {"u2": 2**16 - 1, "u4": 2**32 - 1, "u8": 2**64 - 2}
_LONGEST_TEXT = 1000


def text_of(attributes: Attributes, name: str) -> str:
    """Quantify may store an attribute as JSON, and so in quotes."""
    value = attributes(name)
    return as_text([value])[0].strip('"')[:_LONGEST_TEXT] if isinstance(value, str | bytes) else ""


def described(variable: Variable, attributes: Attributes, *aliases: str) -> Variable:
    """With the titles and the unit that its attributes give."""
    titles = dict.fromkeys([*(text_of(attributes, name) for name in TITLE_ATTRIBUTES), *aliases])
    return replace(
        variable,
        titles=tuple(title for title in titles if title and title != variable.path[-1]),
        unit=max(text_of(attributes, name) for name in UNIT_ATTRIBUTES),
    )


def decoded(stored: np.ndarray, attributes: Attributes, is_netcdf: bool) -> np.ndarray:
    """With missing samples as NaN, and packed integers scaled."""
    kind, size = stored.dtype.kind, stored.dtype.itemsize
    if kind not in "iuf":
        return stored
    fills = [attributes("_FillValue"), attributes("missing_value")]
    default = _DEFAULT_FILLS.get(kind if kind == "f" else f"{kind}{size}")
    is_unsigned = kind == "i" and text_of(attributes, "_Unsigned").lower() == "true"
    # A signed default lies in the middle of the unsigned range, where it is a value like any other.
    if fills[0] is None and default and (is_netcdf or kind == "f") and not is_unsigned:
        fills[0] = stored.dtype.type(default)
    missing = np.isin(stored, [fill for fill in fills if isinstance(fill, np.number)])
    values = stored.astype(f"u{size}") if is_unsigned else stored
    for name, apply in (("scale_factor", np.multiply), ("add_offset", np.add)):
        if isinstance(number := attributes(name), np.number):
            values = apply(values, number, dtype=np.float64)
    return np.where(missing, np.nan, values) if missing.any() else values


def open_netcdf3(content: bytes, _: Wanted) -> Store:
    from scipy.io import netcdf_file

    arrays = netcdf_file(io.BytesIO(content), mmap=False).variables
    attributes = {name: array._attributes.get for name, array in arrays.items()}
    coordinates = {
        name for own in attributes.values() for name in text_of(own, "coordinates").split()
    }
    variables = []
    for name, array in arrays.items():
        values, axes = array.data, array.dimensions
        if values.dtype.kind == "S" and axes:  # text has a last axis of characters
            values, axes = (
                np.ascontiguousarray(values).view(f"S{values.shape[-1]}")[..., 0],
                axes[:-1],
            )
        read = partial(decoded, values, attributes[name], True)
        is_set = name in coordinates or axes == (name,)
        variable = Variable((name,), values.shape, values.dtype, read, axes, coordinate=is_set)
        variables.append(described(variable, attributes[name]))
    return Store(variables)
