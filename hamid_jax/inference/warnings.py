"""What a user should know about one fit, in words."""

import numpy as np

from hamid_jax.dynamics.poles import visible_poles
from hamid_jax.dynamics.pulses.refusals import refuse_impossible
from hamid_jax.errors import InputError
from hamid_jax.estimate.fitting.goodness import DOUBTFUL
from hamid_jax.estimate.roles import roles_of
from hamid_jax.floats import TINY
from hamid_jax.inference.fitted import Fitted
from hamid_jax.inference.omissions import Omission
from hamid_jax.inference.uncertainty import Uncertainty

_NEAR_NYQUIST = 0.8
_VISIBLE = 1e-3  # of the strongest line
_MOST_STATES = 300  # whose poles are worked out, for each combination of settings
_AT_BOUND = 0.01  # standard errors
_MOST_NAMED = 6
_MOVED = 1.0  # standard errors: a smaller shift is not worth naming


def fit_warnings(
    fitted: Fitted, found: Uncertainty, p_value: float, poor: bool, confirmed: bool
) -> list[str]:
    problem, names, verdict = fitted.problem, np.array(fitted.problem.names), fitted.verdict
    warnings = []
    if poor:
        warnings.append(
            "the residual is not noise, so the standard errors understate the error; the model "
            "may lack a term, a qubit, a decay, a contrast or an offset"
        )
    elif p_value < DOUBTFUL:
        warnings.append(
            f"the residual is doubtful (p = {p_value:.1g} as white noise); look at it with --plot"
        )
    if not poor and verdict.unconfirmed:
        warnings.append(
            "the residual is a fair share of the signal, and the search seldom met this solution; "
            "a far better one may exist, so narrow the bounds, or add samples at small t"
        )
    elif not poor and not confirmed:
        warnings.append("the search met this solution only once; others may fit as well")
    if problem.likelihood.noise_is_known and not fitted.noise_is_known:
        warnings.append(
            f"the values scatter {np.sqrt(fitted.best.variance):.2g} times as much as shots alone "
            "would, so the errors are widened by that factor"
        )
    if verdict.uncertain_line:
        warnings.append(
            "a line of the chain is no stronger than the noise, so the far sites have large "
            "errors; take more data, or probe the other end too"
        )
    if (by_bounds := verdict.from_bounds & ~found.unidentifiable).any():
        warnings.append(f"the bounds say more than the data about {listed(names[by_bounds])}")
    if (one_sided := np.isinf(found.intervals).any(axis=1) & ~found.unidentifiable).any():
        warnings.append(
            f"the data bound {listed(names[one_sided])} on one side only; use the interval, or "
            "measure for longer"
        )
    if (weakly := found.open_ended & ~one_sided & ~found.unidentifiable).any():
        warnings.append(
            f"the data bound {listed(names[weakly])} so weakly on one side that no standard error "
            "describes it; use the interval, or measure for longer"
        )
    if (share := _nyquist_share(fitted, found.theta)) > _NEAR_NYQUIST:
        warnings.append(
            f"a line is at {share:.0%} of the Nyquist frequency and may be an alias; sample faster"
        )
    room = np.minimum(found.theta - problem.lower, problem.upper - found.theta)
    at_bound = (
        ~(found.unidentifiable | found.open_ended)
        & (room < _AT_BOUND * found.stderr)
        & (fitted.fitter.space.period == 0)
    )
    return warnings + [f"{name} is at a bound" for name in names[at_bound]]


def sequence_warnings(fitted: Fitted) -> list[str]:
    """Each makes the fit a poor one."""
    problem, warnings = fitted.problem, []
    if fitted.verdict.unresolved:
        warnings.append(
            "finer time steps or quadrature change the fitted trace by more than the noise allows; "
            "give a narrow pulse a `wait` of its own, or bound the width of an `average`"
        )
    try:
        rows = (problem.times, problem.settings, problem.present)
        refuse_impossible(problem.dynamics.model, *rows, fitted.theta)
    except InputError as error:
        warnings.append(f"at the fitted values, {error}")
    return warnings


def no_solution_warning(fitted: Fitted) -> str:
    """It names the frequencies that lack two bounds, or else those whose bounds are widest."""
    problem = fitted.problem
    roles, names = roles_of(problem.dynamics), np.array(problem.names)
    sought = roles.frequency if roles.frequency.any() else np.ones(len(names), bool)
    widths = (problem.upper - problem.lower) / fitted.features.scales
    if (unbounded := sought & np.isinf(widths)).any():
        cure = f"give {listed(names[unbounded])} a `min` and a `max` about the values you expect"
    else:
        widest = np.flatnonzero(sought)[np.argsort(-widths[sought])]
        cure = f"check that the bounds of {listed(names[widest])} hold the values, and narrow them"
    return (
        "no solution was found: the search ran out with a residual as large as the signal, so "
        f"these values mean nothing; {cure}"
    )


def omission_warning(fitted: Fitted, found: Uncertainty, omission: Omission) -> str:
    extension, size = omission.extension, ""
    if len(omission.extra) == 1 and (x := omission.extra[0]):
        name, value, slope = extension.quantity(x)
        size = f" ({name} = {value:.3g} ± {abs(slope) * omission.extra_stderr[0]:.2g})"
    shifts = np.where(
        found.unidentifiable | found.open_ended,
        0.0,
        np.abs(omission.theta - fitted.theta) / (found.stderr + TINY),
    )
    moves = [
        f"{fitted.problem.names[k]} to {omission.theta[k]:z.4g} ({shifts[k]:.1f} standard errors)"
        for k in np.argsort(-shifts)[: _MOST_NAMED // 2]
        if shifts[k] > _MOVED
    ]
    effect = (
        f"move {', '.join(moves)}" if moves else "move no value by more than its standard error"
    )
    return (
        f"{extension.kind}{size} would improve the fit (χ² falls by {omission.gain:.0f}) and "
        f"{effect}; {extension.cure}"
    )


def listed(names: np.ndarray) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def _nyquist_share(fitted: Fitted, theta: np.ndarray) -> float:
    problem, combinations = fitted.problem, fitted.problem.sampling.clock.settings
    if problem.dynamics.constant is None or problem.dynamics.system.size > _MOST_STATES:
        return 0.0
    ends = np.unique(combinations[[0, -1]], axis=0) if combinations.size else combinations
    poles = visible_poles(problem.dynamics, theta, ends, least=_VISIBLE)
    return float(np.abs(poles.imag).max(initial=0.0) * problem.grid.steps.min() / np.pi)
