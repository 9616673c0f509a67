"""A local observable of a large device, as a sum over small clusters of it.

In the order tᵏ, an observable feels only the sets of k connected bonds that touch it: the paper's
accessible set, cut at the light cone. Every such set lies in some *ball* of the diameter k. So if
each ball R that holds the observable is simulated alone, and what two balls share is counted once,

    ⟨O(t)⟩ = Σ_R c_R ⟨O(t)⟩_R + O(tᵏ⁺¹),    c_R = 1 − Σ_{R′ ⊃ R} c_R′,

where R runs over those balls and their intersections. On a chain, these are the stretches of k + 1
sites, less those of k. This is a linked-cluster expansion in time (Richter and Steinigeweg, Phys.
Rev. B 99, 094419). A set of sites is held as the bits of an integer.
"""

from collections.abc import Iterable
from functools import reduce
from operator import or_

from hamid_jax.dynamics.clusters.terms import members


def neighbours_of(supports: Iterable[int], size: int) -> list[int]:
    """For each site, itself and the sites that share a term with it."""
    neighbours = [1 << site for site in range(size)]
    for support in supports:
        for site in members(support):
            neighbours[site] |= support
    return neighbours


def grown(sites: int, neighbours: list[int], radius: int) -> int:
    for _ in range(radius):
        sites = reduce(or_, (neighbours[site] for site in members(sites)))
    return sites


def balls(neighbours: list[int], diameter: int) -> set[int]:
    """About each site for an even diameter, and about each bond for an odd one."""
    around = [grown(1 << site, neighbours, diameter // 2) for site in range(len(neighbours))]
    if diameter % 2 == 0:
        return set(around)
    return {
        around[i] | around[j] for i, own in enumerate(neighbours) for j in members(own) if j >= i
    }


def counting_numbers(
    supports: Iterable[int], neighbours: list[int], diameter: int
) -> dict[int, dict[int, int]]:
    """For each observable's support, its clusters with their c, where that is not 0."""
    holding: list[list[int]] = [[] for _ in neighbours]
    for ball in balls(neighbours, diameter):
        for site in members(ball):
            holding[site].append(ball)
    found = {}
    for support in set(supports):
        own = [ball for ball in holding[next(members(support))] if ball & support == support]
        # Sites that lie too far apart for any ball get one cluster, which reaches as far from each.
        found[support] = _counted(own or [grown(support, neighbours, (diameter + 1) // 2)])
    return found


def _counted(regions: list[int]) -> dict[int, int]:
    """By inclusion and exclusion: each further region adds itself, less what is counted of it."""
    counts: dict[int, int] = {}
    for region in sorted(regions):
        for other, count in list(counts.items()):
            counts[other & region] = counts.get(other & region, 0) - count
        counts[region] = counts.get(region, 0) + 1
        counts = {cluster: count for cluster, count in counts.items() if count}
    return counts
