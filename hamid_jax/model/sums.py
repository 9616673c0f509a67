"""Writing out a model's sums over sites and edges, its families of parameters and its patterns.

`Z_i: h_i` stands for Z1: h_1, Z2: h_2, …, and `X_i X_j: J/r` for one term on each edge. The result
is a document of the same shape with nothing left to expand, which all else works on.
"""

import re
from collections.abc import Iterator
from typing import Any

from hamid_jax import limits
from hamid_jax.errors import InputError
from hamid_jax.model.graph import Graph, graph_of
from hamid_jax.model.states import words_in

Document = dict[str, Any]
Place = dict[str, int]  # the values of i, and of j on an edge
Terms = dict[str, str]

_INDEX = re.compile(r"(?<=[A-Za-z])_([ij])(?![a-z])")  # in a product
_FAMILY = re.compile(r"(.+)_(i|j|ij)")
_WORD = re.compile(r"(?<![\w.])[^\W\d]\w*")
_REPEAT = "..."


def written_out(document: Document) -> Document:
    sums = _Sums(document)
    found = dict(document)
    for key in ("hamiltonian", "frame"):
        if key in document:
            found[key] = sums.operator(document[key])
    if "jumps" in document:
        found["jumps"] = [each for jump in document["jumps"] for each in sums.jumps(jump)]
    if "experiments" in document:
        found["experiments"] = [sums.experiment(each) for each in document["experiments"]]
    if "readout" in document:
        found["readout"] = {key: sums.by_site(text) for key, text in document["readout"].items()}
    if "average" in document:
        found["average"] = sums.averages()
    if "parameters" in document:
        found["parameters"] = sums.parameters()
    return found


def repeated(state: str, sites: int) -> str:
    """`0 1 ...` is that pattern, as often as the sites need."""
    words = words_in(state.replace("…", f" {_REPEAT}").replace(_REPEAT, f" {_REPEAT}"))
    if len(words) < 2 or words[-1] != _REPEAT:
        return state
    return " ".join(words[k % (len(words) - 1)] for k in range(sites))


class _Sums:
    def __init__(self, document: Document) -> None:
        self._document, self._sites = document, document.get("qubits") or len(document["levels"])
        self._declared = {*document.get("parameters", ()), *document.get("settings", ())}
        self._declared.update(document.get("average", ()), document.get("waveforms", ()))
        self._families = {*document.get("parameters", ()), *document.get("average", ())}
        self._members: dict[str, set[tuple[int, ...]]] = {}  # of each family, those in use
        self._graph: Graph | None = None
        if "graph" in document or "positions" in document:
            given = document.get("graph", "all")
            self._graph = graph_of(given, self._sites, document.get("positions"))

    def operator(self, terms: Terms, place: Place | None = None) -> Terms:
        """Each product is summed on its own, unless the whole operator is at one `place`."""
        found: Terms = {}
        for product, text in terms.items():
            for at in self._places([product]) if place is None else [place]:
                name = _INDEX.sub(lambda index, at=at: str(at[index[1]]), product)  # type: ignore[misc]
                coefficient = self._coefficient(text, at)
                found[name] = f"({found[name]}) + ({coefficient})" if name in found else coefficient
            if len(found) > limits.MODEL_STRINGS:
                raise InputError(f"a sum has over {limits.MODEL_STRINGS} terms; use fewer edges")
        return found

    def jumps(self, jump: Document) -> Iterator[Document]:
        for at in self._places(list(jump["operator"])):
            yield {
                "operator": self.operator(jump["operator"], at),
                "rate": self._coefficient(jump["rate"], at),
            }

    def by_site(self, texts: str | list[str]) -> list[str]:
        if isinstance(texts, list):
            return texts
        return [self._coefficient(texts, {"i": site}) for site in range(1, self._sites + 1)]

    def experiment(self, entry: Document) -> Document:
        found, state = dict(entry), entry["state"]
        if isinstance(state, str):
            found["state"] = repeated(state, self._sites)
        else:
            found["state"] = {repeated(words, self._sites): w for words, w in state.items()}
        if "measure" in entry:
            found["measure"] = dict(self._channels(entry["measure"]))
        if "sequence" in entry:
            found["sequence"] = [self._step(step) for step in entry["sequence"]]
        return found

    def averages(self) -> Document:
        """Each member of a family is drawn on its own."""
        found = {}
        for name, entry in self._document["average"].items():
            for sites in sorted(self._members.get(name, [()])):
                at = dict(zip("ij", sites, strict=False))
                own = {
                    kind: [self._coefficient(x, at) for x in pair] for kind, pair in entry.items()
                }
                found[_member(name, sites) if sites else name] = own
        return found

    def parameters(self) -> Document:
        """Call this last: a family has the members that the sums have used."""
        found, declared = {}, self._document["parameters"]
        for name, entry in declared.items():
            members, value = sorted(self._members.get(name, ())), entry.get("value")
            if isinstance(value, list) and len(value) != len(members):
                cure = f"give {len(members)}, or one for all" if members else "give one number"
                raise InputError(f"parameters.{name}.value: there are {len(value)} values; {cure}")
            if not members:
                found[name] = entry
            for k, sites in enumerate(members):
                if (member := _member(name, sites)) in self._declared or member in found:
                    raise InputError(
                        f"parameters.{member}: it is a member of {name} too; rename it"
                    )
                found[member] = entry | ({"value": value[k]} if isinstance(value, list) else {})
                if "label" in entry:
                    found[member]["label"] += " " + ",".join(map(str, sites))
        if len(found) > limits.PARAMETERS:
            raise InputError(f"parameters: there are {len(found)}, over {limits.PARAMETERS}")
        return found

    def _step(self, step: Document) -> Document:
        found, words = dict(step), _WORD.findall(step.get("angle", ""))
        if any(map(_FAMILY.fullmatch, words)) and self._places(list(step.get("rotate", ()))) != [
            {}
        ]:
            raise InputError(
                "a rotation has one `angle`; for one on each site, write `rotate: {X_i: a_i}` with "
                "`angle: 1`"
            )
        if "steps" in step:
            found["steps"] = [self._step(inner) for inner in step["steps"]]
        return found | {key: self.operator(step[key]) for key in step.keys() & {"drive", "rotate"}}

    def _channels(self, measure: dict[str, Terms]) -> Iterator[tuple[str, Terms]]:
        """`z_i` is a channel for each site, and any other name is one for the whole sum."""
        for name, terms in measure.items():
            places = self._places(list(terms)) if _FAMILY.fullmatch(name) else [{}]
            for at in places:
                yield (
                    (_member(name, tuple(at.values())), self.operator(terms, at))
                    if at
                    else (name, self.operator(terms))
                )

    def _places(self, products: list[str]) -> list[Place]:
        indices = {
            index for product in products if "_" in product for index in _INDEX.findall(product)
        }
        if indices == {"i"}:
            return [{"i": site} for site in range(1, self._sites + 1)]
        if indices == {"j"}:
            raise InputError(
                f"{products[0][:60]!r} has j without i; write a sum over sites with _i"
            )
        if indices and (self._graph is None):
            raise InputError(
                f"{products[0][:60]!r} is a sum over edges; add a `graph`, such as chain"
            )
        return [{"i": i, "j": j} for i, j in self._graph.edges] if indices and self._graph else [{}]

    def _coefficient(self, text: str, at: Place) -> str:
        return _WORD.sub(lambda word: self._word(word[0], at), text) if at else text

    def _word(self, word: str, at: Place) -> str:
        if family := _FAMILY.fullmatch(word):
            stem, indices = family.groups()
            names = [word] if indices == "ij" else [word, f"{stem}_i", f"{stem}_j"]
            known = [name for name in names if name in self._families]
            if known and not at.keys() >= set(indices):
                raise InputError(f"{word} belongs to an edge, and stands in a sum over sites")
            if known:
                sites = tuple(at[index] for index in indices)
                self._members.setdefault(known[0], set()).add(sites)
                return _member(word, sites)
        if word in self._declared:
            return word
        if word == "r" and self._graph and len(at) == 2:
            return f"{self._graph.distance(at['i'], at['j']):.14g}"
        return str(at.get(word, word))


def _member(family: str, sites: tuple[int, ...]) -> str:
    return "_".join([family.rpartition("_")[0], *map(str, sites)])
