"""Operators as sums of strings, so that no matrix of the whole system is ever formed.

Each site has a basis of Hermitian matrices: the identity, then Gell-Mann's matrices, which for two
levels are X, Y and Z. A string picks one of them on each site. Strings are linearly independent,
so an operator is Hermitian exactly if all its coefficients are real.
"""

import math
import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from hamid_jax import limits
from hamid_jax.errors import InputError
from hamid_jax.model.polynomial import Polynomial

String = tuple[tuple[int, int], ...]  # a site from 0 and its basis matrix, where that is not I
Operator = dict[String, Polynomial]

IDENTITY: String = ()

_FACTOR = re.compile(r"\s*(Ad|Sx|Sy|Sz|[IXYZLRAN]|E(?=[0-9]+_))([0-9]{1,6})(?:_([0-9])([0-9]))?")
_TWO_LEVELS = {
    "X": [[0, 1], [1, 0]],
    "Y": [[0, -1j], [1j, 0]],
    "Z": [[1, 0], [0, -1]],
    "L": [[0, 1], [0, 0]],
    "R": [[0, 0], [1, 0]],
}
_ROUNDING = 1e-14  # beside a factor's largest component


@lru_cache(maxsize=4096)
def basis_matrix(levels: int, k: int) -> np.ndarray:
    """One of levels² orthogonal Hermitian matrices, all traceless but the first.

    Those from u² on join the level u to each lower one, as X and as Y do, and the last is diagonal.
    """
    upper = math.isqrt(k)
    lower, is_y = divmod(k - upper**2, 2)
    if k == 0:
        return np.eye(levels, dtype=complex)
    if lower == upper:
        return np.diag([1.0 + 0j] * upper + [-upper] + [0] * (levels - upper - 1))
    matrix = np.zeros((levels, levels), complex)
    matrix[lower, upper], matrix[upper, lower] = (-1j, 1j) if is_y else (1, 1)
    return matrix


def is_real(string: String, levels: Sequence[int]) -> bool:
    """Whether its matrix is real. For qubits, that is an even number of Y."""
    return sum(bool(basis_matrix(levels[site], k).imag.any()) for site, k in string) % 2 == 0


def parse_product(text: str, levels: Sequence[int]) -> list[tuple[complex, String]]:
    """A product such as `X1 Y2` or `Ad1 Ad1 A1 A1`, as a weighted sum of strings."""
    return _product(text, tuple(levels))


@lru_cache(maxsize=2**14)  # every experiment of a long table measures the same ones
def _product(text: str, levels: tuple[int, ...]) -> list[tuple[complex, String]]:
    if text.startswith("i "):
        return [(1j * weight, string) for weight, string in _product(text[2:], levels)]
    matrices: dict[int, np.ndarray] = {}
    rest = "" if text.strip() == "I" else text.rstrip() or "?"
    while rest:
        factor = _FACTOR.match(rest)
        if factor is None or (factor[1] == "E") != (factor[3] is not None):
            raise InputError(
                f"{text[:60]!r} is not an operator; write X, Y, Z, L, R, A, Ad, N, Sx, Sy or Sz "
                "with a site, as in 'X1 X2', or E1_01, or 'I'"
            )
        site, rest = int(factor[2]) - 1, rest[factor.end() :]
        if not 0 <= site < len(levels):
            kind = "qubit" if max(levels) == 2 else "site"
            raise InputError(f"there is no {kind} {site + 1}; they count from 1 to {len(levels)}")
        matrix = _factor_matrix(factor, levels[site])
        matrices[site] = matrices[site] @ matrix if site in matrices else matrix
    terms: list[tuple[complex, String]] = [(1.0, IDENTITY)]
    for site, matrix in sorted(matrices.items()):
        components = components_of(matrix)
        terms = [
            (weight * component, (*string, (site, k)) if k else string)
            for weight, string in terms
            for k, component in components
        ]
        if len(terms) > limits.OPERATOR_STRINGS:
            raise InputError(
                f"it expands to over {limits.OPERATOR_STRINGS} strings; use fewer factors"
            )
    return terms


def _factor_matrix(factor: re.Match[str], levels: int) -> np.ndarray:
    name = factor[1]
    if name in _TWO_LEVELS:
        if levels != 2:
            raise InputError(
                f"{name} is for two levels, and site {factor[2]} has {levels}; use A, Ad, N, "
                f"Sx, Sy, Sz or E{factor[2]}_01"
            )
        return np.array(_TWO_LEVELS[name], complex)
    if name == "E":
        row, column = int(factor[3]), int(factor[4])
        if max(row, column) >= levels:
            raise InputError(f"site {factor[2]} has the levels 0 to {levels - 1}; use those")
        return np.outer(np.eye(levels)[row], np.eye(levels)[column])
    k = np.arange(levels)
    lowering = np.diag(np.sqrt(k[1:]), 1)
    spin_up = np.diag(np.sqrt(k[1:] * (levels - k[1:])), 1)  # S₊, as level 0 has m = +S
    return {
        "I": np.eye(levels),
        "A": lowering,
        "Ad": lowering.T,
        "N": np.diag(k),
        "Sx": (spin_up + spin_up.T) / 2,
        "Sy": (spin_up - spin_up.T) / 2j,
        "Sz": np.diag((levels - 1) / 2 - k),
    }[name]


def components_of(matrix: np.ndarray) -> list[tuple[int, complex]]:
    """The basis matrices of one site that add up to it, with their weights."""
    levels, diagonal = len(matrix), np.diag(matrix)
    overlaps, (upper, lower) = np.zeros(levels**2, complex), np.tril_indices(levels, -1)
    overlaps[upper**2 + 2 * lower] = (matrix[lower, upper] + matrix[upper, lower]) / 2
    overlaps[upper**2 + 2 * lower + 1] = 1j * (matrix[lower, upper] - matrix[upper, lower]) / 2
    u = np.arange(1, levels)
    overlaps[u**2 + 2 * u] = (np.cumsum(diagonal)[:-1] - u * diagonal[1:]) / (u + u**2)
    overlaps[0] = diagonal.sum() / levels
    floor = _ROUNDING * np.abs(overlaps).max()
    return [(k, complex(value)) for k, value in enumerate(overlaps) if abs(value) > floor]
