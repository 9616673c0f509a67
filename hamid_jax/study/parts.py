"""Which trials of a cell each of `parts` jobs computes, and in which chunks."""

import math
from itertools import pairwise

from hamid_jax.study.settings import Settings

# A multiple of every chunk size on a CPU. An estimator may tune its iterations to the batch that it
# is given, so parts repeat even the last digits of a single job only if they cut no chunk in two.
_UNCUT_TRIALS = 1024


def own_trials(settings: Settings, trials: int | None = None) -> range:
    """This part's trials: its share of the cell's blocks, which are halved until each part has one.

    Nothing of the machine enters, so jobs on unlike nodes agree on it. `trials` are those of a cell
    that has its own number.
    """
    block, count = _UNCUT_TRIALS, trials or settings.trials
    while block > 1 and math.ceil(count / block) < settings.parts:
        block //= 2
    blocks = math.ceil(count / block)
    first, last = (k * blocks // settings.parts for k in (settings.part, settings.part + 1))
    return range(first * block, min(last * block, count))


def in_chunks(trials: range, size: int) -> list[range]:
    """`trials` cut at the multiples of `size`, which is where a single job cuts them too."""
    first_cut = (trials.start // size + 1) * size
    cuts = [trials.start, *range(first_cut, trials.stop, size), trials.stop]
    return [range(start, stop) for start, stop in pairwise(cuts) if start < stop]
