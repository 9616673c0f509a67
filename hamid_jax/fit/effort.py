"""How long a search goes on. This is all that differs between a sweep's `ml` and `identify`."""

from dataclasses import dataclass

from hamid_jax.errors import InputError, suggest


@dataclass(frozen=True)
class Effort:
    """Work is counted, not timed, so that results repeat. A core does about 3e10 a second."""

    work: float  # of the random starts of one trial, in floating-point operations
    most_rounds: int
    first_fits: int  # random starts in the first round; later rounds have more
    agreements: int  # rounds that must reach the best cost, if its residual is noise
    agreements_if_poor: int
    fits_if_poor: int  # at least: a wrong minimum with a wide basin is met again and again
    rounds_a_frequency: int  # at least, for each unknown frequency, to meet any other solution
    minima: int  # distinct minima that are kept
    polish: float | None  # in χ²: the tolerance of one more fit of every good minimum


EFFORTS = {
    # Ends at the first fit whose residual is noise.
    "quick": Effort(
        1e10,
        24,
        1,
        agreements=1,
        agreements_if_poor=4,
        fits_if_poor=60,
        rounds_a_frequency=0,
        minima=3,
        polish=None,
    ),
    # Goes on until several rounds agree.
    "thorough": Effort(
        3e11,
        120,
        8,
        agreements=2,
        agreements_if_poor=8,
        fits_if_poor=200,
        rounds_a_frequency=5,
        minima=32,
        polish=1e-7,
    ),
}


def effort_of(name: str) -> Effort:
    if name not in EFFORTS:
        raise InputError(f"effort is {name!r}; {suggest(str(name), EFFORTS)}")
    return EFFORTS[name]
