"""The clusters of one method, as the arrays that the kernel takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hamid_jax.dynamics.clusters.kernel import MASKS_AT_ONCE
from hamid_jax.dynamics.clusters.terms import Terms, members
from hamid_jax.dynamics.pauli import Pauli

# Each size of cluster compiles once. So a small one gets idle qubits, up to one of these below the
# largest; and all are as large as the largest, if that has no more than so many bits.
_SIZES_BELOW_LARGEST, _FEW_BITS = (3, 1, 0), 5
_PROBE_GRAIN = 32  # so that clusters of one size have one shape at any diameter


class Slots(NamedTuple):
    """Where a cluster's terms stand in `kernel.Strings`."""

    masks: np.ndarray  # (masks,)
    signs: np.ndarray  # (masks, width)
    terms: np.ndarray  # (masks, width): each one's place among the cluster's terms
    factors: np.ndarray  # (masks, width): ±1, and 0 in padding

    def padded(self, masks: int, width: int) -> "Slots":
        rows, columns = (0, masks - len(self.masks)), (0, width - self.signs.shape[1])
        return Slots(
            np.pad(self.masks, rows), *(np.pad(each, (rows, columns)) for each in self[1:])
        )


class Part(NamedTuple):
    """One cluster."""

    sites: np.ndarray
    terms: np.ndarray
    parameters: np.ndarray  # those that its evolution depends on
    diagonal: Slots
    flips: Slots
    probes: np.ndarray  # the numbers of the strings that it is read for
    counts: np.ndarray  # its counting number for each
    masks: np.ndarray  # (probes, 2) of those strings, padded


@dataclass(frozen=True, eq=False)
class Kind:
    """Clusters whose arrays have one shape."""

    sites: int
    amplitudes: int
    masks: int
    parts: list[Part]


def kinds_of(
    terms: Terms,
    uses: sparse.csr_array,
    everywhere: np.ndarray,
    probes: Sequence[Pauli],
    clusters: dict[int, dict[int, int]],
    size: int,
) -> list[Kind]:
    """`clusters` has the counting numbers by support, and `uses` is (terms, parameters). The
    parameters `everywhere` act on every cluster."""
    read: dict[int, list[tuple[int, int]]] = {}
    for number, probe in enumerate(probes):
        for cluster, count in clusters[probe.x | probe.z].items():
            read.setdefault(cluster, []).append((number, count))
    largest = max(cluster.bit_count() for cluster in read)
    few = largest * terms.bits_a_site <= _FEW_BITS
    sizes = [largest - below for below in _SIZES_BELOW_LARGEST if not (few and below)]
    by_size: dict[int, list[Part]] = {}
    for cluster, own in read.items():
        sites = np.array(list(members(cluster)))
        inside, masks, signs, factors = terms.within(sites, size)
        numbers, counts = np.array(own).T
        local = [[_packed(bits, sites) for bits in probes[number]] for number in numbers]
        part = Part(
            sites,
            inside,
            np.union1d(uses[inside].indices, everywhere).astype(int),
            _slots(np.array([1, 0][: terms.bits_a_site]), masks, signs, factors),
            _slots(np.unique(masks[masks > 1]), masks, signs, factors),
            numbers,
            counts,
            np.array(local, np.int32),
        )
        by_size.setdefault(next(each for each in sizes if each >= len(sites)), []).append(part)
    return [_alike(parts, sites, terms.bits_a_site) for sites, parts in by_size.items()]


def _packed(bits: int, sites: np.ndarray) -> int:
    """With each site's bit at the site's place in the cluster."""
    return sum(1 << place for place, site in enumerate(sites.tolist()) if bits >> site & 1)


def _slots(rows: np.ndarray, masks: np.ndarray, signs: np.ndarray, factors: np.ndarray) -> Slots:
    row, term = np.nonzero(rows[:, None] == masks)
    column = np.arange(len(row)) - np.searchsorted(row, row)
    arrays = np.zeros((3, len(rows), column.max(initial=0) + 1), np.int32)
    arrays[:, row, column] = signs[term], term, factors[term]
    return Slots(rows.astype(np.int32), *arrays)


def _alike(parts: list[Part], sites: int, bits_a_site: int) -> Kind:
    diagonal = np.max([part.diagonal.signs.shape for part in parts], axis=0)
    masks, width = np.max([(1, 1), *(part.flips.signs.shape for part in parts)], axis=0)
    loops = -(-masks // MASKS_AT_ONCE)
    masks, probes = loops * -(-masks // loops), max(len(part.probes) for part in parts)
    probes = -(-probes // _PROBE_GRAIN) * _PROBE_GRAIN
    padded = [
        part._replace(
            diagonal=part.diagonal.padded(*diagonal),
            flips=part.flips.padded(masks, width),
            masks=np.pad(part.masks, ((0, probes - len(part.masks)), (0, 0)), constant_values=-1),
        )
        for part in parts
    ]
    return Kind(sites, 2 << sites * bits_a_site, int(masks + diagonal[0]), padded)
