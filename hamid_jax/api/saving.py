"""A result as one JSON file. docs/results.md describes the format."""

import os
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from hamid_jax.api.fitted_model import FittedModel
from hamid_jax.api.identification import Identification, Value
from hamid_jax.errors import InputError
from hamid_jax.files import read_versioned, write_versioned
from hamid_jax.forward.model import Approximation
from hamid_jax.inference.evidence import Evidence
from hamid_jax.io.record import Trace

_FORMAT, _VERSION = "hamid-jax result", 1
_VALUES = ("parameters", "derived", "terms")
_ARRAYS = ("fitted", "singular_values", "covariance", "_deviations")


def save(result: Identification, path: str | os.PathLike[str]) -> None:
    found = {each.name: getattr(result, each.name) for each in fields(result)}
    trace, model = found.pop("_trace"), found.pop("_model")
    for key in _VALUES:
        found[key] = {name: asdict(value) for name, value in found[key].items()}
    found["method"] = result.method and asdict(result.method)
    found["_evidence"] = result._evidence._asdict()
    found["_data"] = {
        key: getattr(trace, key) for key in ("times", "values", "channels", "settings")
    }
    found["_model"] = {each.name: getattr(model, each.name) for each in fields(model)}
    content = {key.removeprefix("_"): value for key, value in found.items()}
    write_versioned(Path(path), _FORMAT, _VERSION, content)


def load(path: str | os.PathLike[str]) -> Identification:
    """Open a result that `save` or `hamid identify --save` wrote.

    Args:
        path: Its JSON file.

    Returns:
        The result, which does all that the first one did.

    Raises:
        InputError: If the file is missing, damaged, or from a newer release.

    Example:
        >>> import hamid_jax
        >>> hamid_jax.load("monday.json")
        Traceback (most recent call last):
        hamid_jax.errors.InputError: monday.json: cannot be read (No such file or directory)
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"load takes the path of a saved result, not a {type(path).__name__}")
    content = read_versioned(Path(path), _FORMAT, _VERSION, "hamid identify --save")
    try:
        return _result(content)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path}: it is damaged ({error!r}); save the result again") from None


def _result(content: dict[str, Any]) -> Identification:
    names = [each.name for each in fields(Identification)]
    found: dict[str, Any] = {name: content.get(name.removeprefix("_")) for name in names}
    data, model = content["data"], content["model"]
    for key in _VALUES:
        found[key] = {
            name: Value(own["value"], own["stderr"], tuple(own["interval"]))
            for name, own in content[key].items()
        }
    found |= {key: np.array(content[key.removeprefix("_")], float) for key in _ARRAYS}
    found["covariance"] = found["covariance"].reshape(2 * [len(found["covariance"])])
    settings = {name: np.array(own, float) for name, own in data["settings"].items()}
    times, values = np.array(data["times"], float), np.array(data["values"], float)
    solutions = np.array(model["solutions"], float)
    return Identification(
        **found
        | {
            "method": content["method"] and Approximation(**content["method"]),
            "_evidence": Evidence(**content["evidence"]),
            "_trace": Trace(times, values, tuple(data["channels"]), settings=settings),
            "_model": FittedModel(
                model["document"],
                solutions,
                np.array(model["covariance"], float),
                np.array(model["null"], float).reshape(-1, solutions.shape[1]),
                model["noise"],
            ),
        }
    )
