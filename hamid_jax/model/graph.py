"""Which sites are neighbours, and how far apart they are. Sites count from 1 here."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hamid_jax import limits
from hamid_jax.errors import InputError, number

Edge = tuple[int, int]

_FORMS = "chain, ring, all, {grid: [ROWS, COLUMNS]} or pairs such as [[1, 2], [2, 5]]"


@dataclass(frozen=True)
class Graph:
    edges: list[Edge]  # each in increasing order, and all sorted
    positions: np.ndarray  # (sites, dimensions)

    def distance(self, i: int, j: int) -> float:
        return math.dist(self.positions[i - 1], self.positions[j - 1])


def graph_of(given: Any, sites: int, positions: Any = None) -> Graph:
    """From the keys `graph` and `positions` of a model file."""
    given = given.get("pairs", given) if isinstance(given, dict) else given
    line = np.arange(sites, dtype=float)[:, None]
    chain = [(k, k + 1) for k in range(1, sites)]
    if given == "chain":
        edges, layout = chain, line
    elif given == "ring":  # a circle on which neighbours are 1 apart
        turns = np.exp(2j * np.pi * line / sites) / (2 * np.sin(np.pi / max(sites, 2)))
        edges, layout = (
            chain + ([(1, sites)] if sites > 2 else []),
            np.hstack([turns.real, turns.imag]),
        )
    elif given == "all":
        if math.comb(sites, 2) > limits.MODEL_STRINGS:
            raise InputError(f"graph: {sites} sites have too many pairs; list those that couple")
        edges, layout = list(itertools.combinations(range(1, sites + 1), 2)), line
    elif isinstance(given, dict) and list(given) == ["grid"]:
        edges, layout = _grid(given["grid"], sites)
    elif isinstance(given, list | tuple):
        edges, layout = [_pair(pair, sites) for pair in given], line
    else:
        raise InputError(f"graph: {str(given)[:40]!r} is no graph; write {_FORMS}")
    return Graph(sorted(set(edges)), layout if positions is None else _positions(positions, sites))


def _two_numbers(given: Any, key: str, most: int) -> Edge:
    try:
        first, second = map(float, given if isinstance(given, list | tuple) else ())
    except (TypeError, ValueError):
        raise InputError(f"{key}: {str(given)[:40]!r} is not two numbers; write {_FORMS}") from None
    return tuple(int(number(key, x, least=1, most=most, whole=True)) for x in (first, second))  # type: ignore[return-value]


def _pair(given: Any, sites: int) -> Edge:
    i, j = sorted(_two_numbers(given, "graph: a site", sites))
    if i == j:
        raise InputError(f"graph: site {i} is paired with itself; remove that pair")
    return i, j


def _grid(given: Any, sites: int) -> tuple[list[Edge], np.ndarray]:
    rows, columns = _two_numbers(given, "graph.grid", limits.QUBITS)
    if rows * columns != sites:
        raise InputError(f"graph.grid: {rows} × {columns} is not {sites} sites; change either")
    across = [(k, k + 1) for k in range(1, sites) if k % columns]
    down = [(k, k + columns) for k in range(1, sites - columns + 1)]
    row, column = np.divmod(np.arange(sites), columns)
    return across + down, np.column_stack([column, -row]).astype(float)


def _positions(given: Any, sites: int) -> np.ndarray:
    try:
        positions = np.array(given, float).reshape(len(given), -1)
    except (TypeError, ValueError):
        positions = np.full((0, 0), np.nan)
    if len(positions) != sites or not np.isfinite(positions).all() or not positions.size:
        raise InputError(f"positions: give {sites} numbers, or {sites} lists such as [0, 1.5]")
    if len(np.unique(positions, axis=0)) < sites:
        raise InputError("positions: two sites are at one place; move one")
    return positions
