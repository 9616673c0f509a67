"""How one answer is scored. Errors are in units of d, the deviation that a parameter is drawn with.

The *score* is the logarithmic one (Gneiting and Raftery, J. Am. Stat. Assoc. 102, 359), which is
proper: in the mean, nothing beats stating what one believes. An answer is read as the density

    q(θ) = (1 − ε) N(θ; value, stderr) + ε p(θ),    score = log₂ q(truth) / p(truth),

where p is the density that the truth was drawn from, and ε is the answer's doubt. So the score
counts the bits that the answer gains over p. It is the mean over the parameters, and never under
log₂ ε. An answer without values gets just that, so withholding them never helps.

A candidate term is absent or present, and p has a share for each. The value 0 claims that it is
absent, and any other that it is present.
"""

import numpy as np
from scipy.special import erf

from hamid_jax.study.columns import FAR_DEVIATIONS
from hamid_jax.study.outcomes import Outcomes
from hamid_jax.study.statistics import Z95
from hamid_jax.study.task import PASSED_WITHIN, SOLVED_WITHIN

# An answer that is ok gives itself the odds of its 95% intervals, and a flagged one even odds. A
# flag thus pays once an answer is wrong more often than one time in five.
DOUBT, DOUBT_IF_FLAGGED = 0.05, 0.5
LEAST_SCORE = float(np.log2(DOUBT))
_WIDTH = 12**0.5  # of an even distribution, in its deviations


@np.errstate(all="ignore")
def scores_of(
    found: Outcomes, deviations: np.ndarray, terms: tuple[int, float, float]
) -> dict[str, np.ndarray]:
    """A column for each score, with a row for each instance. `terms` are the task's."""
    sizes, bounded = np.abs(found.errors), np.isfinite(found.bounds)

    def rms_of_bounded(values: np.ndarray) -> np.ndarray:
        return np.sqrt((np.where(bounded, values, 0.0) ** 2).sum(axis=1) / bounded.sum(axis=1))

    error, worst = np.sqrt(((sizes / deviations) ** 2).mean(axis=1)), (sizes / deviations).max(1)
    solved, has_errors = error <= SOLVED_WITHIN, np.isfinite(found.stderr).all(axis=1)
    overconfident = (sizes > FAR_DEVIATIONS * found.stderr).any(axis=1)
    # An absent term that is answered with 0 would be covered whatever its error.
    intervals = found.ok[:, None] & ~np.isnan(found.stderr) & (found.truths != 0)
    is_covered = np.isfinite(found.stderr) & (sizes <= Z95 * found.stderr)
    is_term = found.truths[:, len(found.names) - found.candidates :] != 0
    false_terms, missed_terms = (found.found & ~is_term).sum(1), (is_term & ~found.found).sum(1)
    chances = np.where(bounded, erf(PASSED_WITHIN * deviations / found.bounds / 2**0.5), 1.0)
    ratio, of_terms = rms_of_bounded(sizes / found.bounds), 1 if found.candidates else np.nan
    return {
        "error": error,
        "solved": solved * 1.0,
        "bound": rms_of_bounded(found.bounds / deviations),
        "ratio": ratio,
        "wrongly_ok": (found.ok & (overconfident | ~(has_errors | solved))) * 1.0,
        "intervals": intervals.sum(axis=1),
        "covered": (intervals & is_covered).sum(axis=1),
        "score": _bits(found, deviations, terms),
        "efficiency": np.nan_to_num(np.minimum(1 / ratio, 1)),
        "worst": worst,
        "false_terms": false_terms * of_terms,
        "missed_terms": missed_terms * of_terms,
        "passed": ((worst <= PASSED_WITHIN) & (false_terms + missed_terms == 0)) * 1.0,
        "attainable": chances.prod(axis=1),
    }


def _bits(found: Outcomes, deviations: np.ndarray, terms: tuple[int, float, float]) -> np.ndarray:
    """A value without an error is read with d as its error."""
    stderr = np.where(np.isnan(found.stderr), deviations, found.stderr)
    density = np.exp(-((found.errors / stderr) ** 2) / 2) / (stderr * np.sqrt(2 * np.pi))
    density = np.nan_to_num(density, posinf=0)  # an error of 0 or ∞ states no density
    gains = density * _WIDTH * deviations
    if candidates := found.candidates:
        (count, least, most), own = terms, np.s_[:, -candidates:]
        share = count / candidates
        if_present = found.found * density[own] * 2 * (most - least) / share
        gains[own] = np.where(found.truths[own] != 0, if_present, ~found.found / (1 - share))
    doubt = np.where(found.ok, DOUBT, DOUBT_IF_FLAGGED)[:, None]
    bits = np.log2((1 - doubt) * gains + doubt).mean(axis=1)
    return np.where(np.isnan(found.estimates).any(axis=1), np.log2(doubt[:, 0]), bits)
