"""A start for a device that merely waits, but for a ramp or a spread: the fit without those.

The undisturbed model has a constant generator, so all that is known of chains and spectra finds
its values, for far less than one fit of the pulsed model costs. They lie in the right basin as long
as the disturbance is small.
"""

import json
import re
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from hamid_jax.device.placement import to_device
from hamid_jax.device.rows import map_batch, map_rows
from hamid_jax.dynamics.dynamics import Dynamics, dynamics_of_text
from hamid_jax.dynamics.roles import roles_of
from hamid_jax.dynamics.sampling import gather_points
from hamid_jax.errors import InputError, UnsupportedError
from hamid_jax.fit.batched.features import TraceFeatures
from hamid_jax.fit.batched.minima import Minima, best_of
from hamid_jax.fit.chains.structure import ChainStructure
from hamid_jax.fit.effort import effort_of
from hamid_jax.fit.problem import Problem
from hamid_jax.fit.search.search import Search
from hamid_jax.fit.search.structure import Structure
from hamid_jax.fit.starts.start import Progress, Proposal, Start, proposal
from hamid_jax.model.polynomial import CLOCK, ELAPSED, Polynomial
from hamid_jax.stats.likelihood import Data

_FEWEST_FREQUENCIES = 3  # with fewer, the pulsed model's own starts do as well
_LONG_AFTER = "1e6"  # the clock, beside ramps that last for 1
_SMALL = np.array([0.01, 0.1])  # of its scale: the sizes that a disturbance is tried at
_WORD = re.compile(r"\b[A-Za-z_]\w*")


class Undisturbed(Start):
    route = "undisturbed"
    fits = len(_SMALL)

    def __init__(self, problem: Problem) -> None:
        dynamics, samples = _undisturbed(problem.dynamics), problem.sampling
        plain = Problem(dynamics, problem.design, problem.likelihood)
        structure = ChainStructure(plain) if dynamics.chain else Structure(plain)
        self._search = Search(structure, effort_of("quick"))
        points = gather_points(plain.sampling.sample_at, samples.point_of)
        self._layout = to_device((points, plain.sampling.present))
        places = np.array([problem.names.index(name) for name in plain.names])
        self._shared = to_device((places, problem.lower, problem.upper))

    def propose(self, progress: Progress) -> Proposal:
        data = map_batch(_on_plain_points, self._layout, progress.data)
        found = self._search(data, progress.pending).progress.minima
        rows = (progress.features, found)
        return map_rows(disturbed, self._shared, *rows, where=progress.pending, row_bytes=2**10)


def _on_plain_points(layout: tuple[Array, Array], data: Data) -> Data:
    points, present = layout
    return Data(*(each[:, np.arange(len(points))[:, None], points] * present for each in data[:2]))


def disturbed(
    shared: tuple[Array, Array, Array], features: TraceFeatures, found: Minima
) -> Proposal:
    (places, lower, upper), best = shared, best_of(found)
    points = jnp.clip(_SMALL[:, None] * features.scales, lower, upper)
    return proposal(points.at[:, places].set(best.values), jnp.isfinite(best.cost))


def _undisturbed(dynamics: Dynamics) -> Dynamics:
    """With one wait and no drive, every average at its mean, and every ramp over."""
    model, document = dynamics.model, dynamics.model.document
    averages = document.get("average", {})
    if all(step.waits for step in model.steps) and all("normal" in a for a in averages.values()):
        fixed = dict.fromkeys({"clock", "s"} - {*dynamics.names, *model.settings}, _LONG_AFTER)
        fixed |= dict.fromkeys(_in_shapes(dynamics), "1")
        fixed |= {name: f"({entry['normal'][0]})" for name, entry in averages.items()}
        try:
            found = dynamics_of_text(json.dumps(_constant(document, fixed)))
        except InputError as error:
            raise UnsupportedError(f"the model is none without its pulses: {error}") from None
        is_small = found.matrices is not None and not model.has_bitstrings
        if is_small and roles_of(found).frequency.sum() >= _FEWEST_FREQUENCIES:
            return found
    raise UnsupportedError("the pulses are more than a disturbance")


def _in_shapes(dynamics: Dynamics) -> list[str]:
    """The parameters that stand beside the clock in a function, as a ramp's duration does."""
    symbols = dynamics.model.symbols
    arguments = [
        [Polynomial(dict(terms)) for terms in function.arguments]
        for function in symbols.functions
        if function.name not in (CLOCK, ELAPSED)
    ]
    timed = [each for own in arguments for each in own if symbols.is_timed(each)]
    return [
        name for name, used in zip(dynamics.names, dynamics.used_in(timed), strict=True) if used
    ]


def _constant(document: dict[str, Any], fixed: dict[str, str]) -> dict[str, Any]:
    def put_in(coefficient: str) -> str:
        return _WORD.sub(lambda word: fixed.get(word[0], word[0]), coefficient)

    def without(entries: dict[str, Any], *keys: str) -> dict[str, Any]:
        return {key: value for key, value in entries.items() if key not in keys}

    found = without(document, "parameters", "average", "derived") | {
        "hamiltonian": {p: put_in(c) for p, c in document.get("hamiltonian", {}).items()},
        "jumps": [each | {"rate": put_in(each["rate"])} for each in document.get("jumps", [])],
        "experiments": [without(each, "sequence") for each in document["experiments"]],
    }
    words = set(_WORD.findall(json.dumps(found)))
    return found | {"parameters": {n: p for n, p in document["parameters"].items() if n in words}}
