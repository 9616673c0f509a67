"""Unknown terms: the superset of a model, with one more parameter for each term that it might have.

A candidate's parameter is named as the term is, `X3 Z4` or `jump L3`.
"""

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any

from hamid_jax import limits
from hamid_jax.errors import InputError, number
from hamid_jax.model.graph import graph_of
from hamid_jax.model.operators import Operator, String, parse_product
from hamid_jax.model.polynomial import Polynomial
from hamid_jax.model.sums import Document, written_out

JUMP = "jump "

_PAULI_STRING = re.compile(r"\s*([XYZ]\d+\s*)+")
_KEYS = ("weight", "jumps", "terms")


def candidate_terms(document: Document, known: set[String]) -> list[str]:
    """For a document that is written out, whose Hamiltonian has the strings `known`."""
    given, sites = document["candidates"], document.get("qubits")
    if sites is None:
        raise InputError("candidates: they are for qubits; write `qubits` in place of `levels`")
    given = {"terms": given} if isinstance(given, list) else given
    for key in given.keys() - _KEYS:
        raise InputError(f"candidates.{key}: unknown key; write {{weight: 2, jumps: [L, Z]}}")
    levels = (2,) * sites
    listed = [
        *_connected_strings(document, given.get("weight", 0)),
        *_listed(document, given.get("terms", [])),
    ]
    terms = [
        name for name in dict.fromkeys(listed) if parse_product(name, levels)[0][1] not in known
    ]
    has = {_jump_name(jump["operator"]) for jump in document.get("jumps", [])}
    letters = given.get("jumps") or []
    for letter in [letters] if isinstance(letters, str) else letters:
        if letter not in ("L", "R", "X", "Y", "Z"):
            raise InputError(f"candidates.jumps: {str(letter)[:20]!r} is none of L, R, X, Y and Z")
        terms += [name for k in range(sites) if (name := f"{JUMP}{letter}{k + 1}") not in has]
    _check_count(len(terms))
    return list(dict.fromkeys(terms))


def with_terms(document: Document, values: dict[str, float | None], prefix: str = "") -> Document:
    """With a parameter for each of these terms, and no `candidates`.

    With a `prefix` the parameters get plain names, such as c_X3_Z4, for a file that people read.
    """
    parameters, hamiltonian = (
        dict(document.get("parameters", {})),
        dict(document.get("hamiltonian", {})),
    )
    jumps = list(document.get("jumps", []))
    for term, value in values.items():
        name = prefix + term.replace(" ", "_") if prefix else term
        if name in parameters:
            raise InputError(f"parameters.{name}: a candidate has that name too; rename it")
        parameters[name] = {} if value is None else {"value": value}
        if term.startswith(JUMP):
            parameters[name]["min"] = 0
            jumps.append({"operator": {term.removeprefix(JUMP): "1"}, "rate": name})
        else:
            hamiltonian[term] = f"{hamiltonian[term]} + {name}" if term in hamiltonian else name
    found = document | {"parameters": parameters, "hamiltonian": hamiltonian, "jumps": jumps}
    return {key: value for key, value in found.items() if key != "candidates"}


def size_of(
    term: str,
    hamiltonian: Operator,
    jumps: Sequence[tuple[Polynomial, Operator]],
    levels: tuple[int, ...],
) -> Polynomial:
    """What a candidate's parameter must be for a model that has these."""
    strings = {string: weight for weight, string in parse_product(term.removeprefix(JUMP), levels)}
    if not term.startswith(JUMP):
        return hamiltonian.get(next(iter(strings)), Polynomial())
    total, (first, unit) = Polynomial(), next(iter(strings.items()))
    for rate, operator in jumps:
        if operator.keys() == strings.keys():
            factor = operator[first] * (1 / unit)
            if all(not operator[string] - factor * weight for string, weight in strings.items()):
                total += rate * factor * factor.conjugate()
    return total


def _check_count(count: int) -> None:
    if count > limits.CANDIDATES:
        raise InputError(
            f"candidates: there are {count:,}, over the limit of {limits.CANDIDATES:,}; lower the "
            "weight, give a graph with fewer edges, or list the terms"
        )


def _connected_strings(document: Document, given: Any) -> Iterator[str]:
    try:
        weight = int(
            number("candidates.weight", float(given), least=0, most=limits.QUBITS, whole=True)
        )
    except (TypeError, ValueError):
        raise InputError(
            f"candidates.weight is {given!r}; give a whole number, such as 2"
        ) from None
    sites = document["qubits"]
    if weight > 1 and sites > 1 and "graph" not in document:
        raise InputError("candidates: terms on several sites need a `graph`, such as chain or all")
    neighbours: dict[int, set[int]] = {site: set() for site in range(1, sites + 1)}
    for i, j in graph_of(document["graph"], sites).edges if weight > 1 and sites > 1 else ():
        neighbours[i].add(j)
        neighbours[j].add(i)
    sets, found, count = {frozenset([site]) for site in neighbours}, [], 0
    for size in range(1, min(weight, sites) + 1):
        found += sorted(map(sorted, sets))
        count += len(sets) * 3**size
        if count > limits.CANDIDATES and size < weight:  # the next size may be too many to count
            raise InputError(
                f"candidates: there are {count:,} up to the weight {size} alone, over the limit of "
                f"{limits.CANDIDATES:,}; lower the weight, or give a graph with fewer edges"
            )
        if size < weight:
            sets = {own | {new} for own in sets for site in own for new in neighbours[site] - own}
    _check_count(count)
    for own in found:
        for letters in itertools.product("XYZ", repeat=len(own)):
            yield " ".join(map("{}{}".format, letters, own))


def _listed(document: Document, products: Any) -> Iterator[str]:
    """Each with its factors in the order of their sites."""
    keys = {key: document[key] for key in document.keys() & {"qubits", "graph"}}
    terms = dict.fromkeys(map(str, products if isinstance(products, list) else [products]), "1")
    for product in written_out(keys | {"hamiltonian": terms})["hamiltonian"]:
        factors = re.findall(r"([XYZ])(\d+)", product)
        if not _PAULI_STRING.fullmatch(product) or len({int(k) for _, k in factors}) < len(factors):
            raise InputError(f"candidates: {product[:60]!r} is no Pauli string, such as 'X1 Z2'")
        yield " ".join(
            f"{letter}{int(k)}" for letter, k in sorted(factors, key=lambda f: int(f[1]))
        )


def _jump_name(operator: dict[str, str]) -> str:
    product = " ".join(operator).strip()
    return JUMP + re.sub(r"^A(?=\d)", "L", re.sub(r"^Ad(?=\d)", "R", product))
