"""What a user should know about one fit, in words."""

import numpy as np
from scipy.special import chdtrc

from hamid_jax.dynamics.periods import common_step
from hamid_jax.dynamics.poles import visible_poles
from hamid_jax.dynamics.pulses.refusals import refuse_impossible
from hamid_jax.dynamics.roles import roles_of
from hamid_jax.errors import InputError
from hamid_jax.fit.result import FitResult
from hamid_jax.floats import TINY_ROOT
from hamid_jax.inference.omissions import Omission
from hamid_jax.inference.solutions import Solutions
from hamid_jax.inference.uncertainty import Uncertainty
from hamid_jax.io.record import Trace
from hamid_jax.stats.whiteness import DOUBTFUL, POOR

_NEAR_NYQUIST = 0.8
_VISIBLE = 1e-3  # of the strongest line
_MOST_STATES = 300  # whose poles are worked out, for each combination of settings
_AT_BOUND = 0.01  # standard errors
_UNLIKE_STATED, _BY_CHANCE = 2.0, 0.005  # a factor between the scatter and the stated errors
_CORRELATED = 3.3  # standard deviations: white noise looks so smooth once in 2000 fits
_MOST_NAMED = 6
_MOVED = 1.0  # standard errors: a smaller shift is not worth naming


def fit_warnings(fitted: FitResult, found: Uncertainty, p_value: float) -> list[str]:
    problem, names, verdict = fitted.problem, np.array(fitted.problem.names), fitted.verdict
    warnings, where = [], f" at site {fitted.site}" if fitted.site else ""
    if p_value < POOR:
        warnings.append(
            f"the residual{where} is not noise, so the standard errors understate the error; the "
            "model may lack a term, a qubit, a decay, a contrast or an offset"
        )
    elif p_value < DOUBTFUL:
        warnings.append(
            f"the residual{where} is doubtful (p = {p_value:.1g} as white noise); look at it with "
            "--plot"
        )
    if verdict.unconverged:
        warnings.append(
            "the fit did not converge, so these values are not the most likely ones; give bounds "
            "about the values you expect"
        )
    if p_value >= POOR and verdict.unconfirmed:
        warnings.append(
            "the data are too few to rule out a far better solution, and the search seldom met "
            "this one; narrow the bounds, or add shots, states, observables or samples at small t"
        )
    elif p_value >= POOR and not fitted.confirmed:
        warnings.append("the search met this solution only once; others may fit as well")
    if verdict.uncertain_line:
        warnings.append(
            "a line of the chain is no stronger than the noise, so the far sites have large "
            "errors; take more data, or probe the other end too"
        )
    loose, is_bounded = verdict.loose & ~found.unidentifiable, fitted.space.precision > 0
    if (by_bounds := loose & is_bounded).any():
        warnings.append(f"the bounds say more than the data about {listed(names[by_bounds])}")
    if (one_sided := np.isinf(found.intervals).any(axis=1) & ~found.unidentifiable).any():
        warnings.append(
            f"the data bound {listed(names[one_sided])} on one side only; use the interval, or "
            "measure for longer"
        )
    if (
        weakly := (found.open_ended | loose & ~is_bounded) & ~one_sided & ~found.unidentifiable
    ).any():
        warnings.append(
            f"the data bound {listed(names[weakly])} so weakly on one side that no standard error "
            "describes it; use the interval, or measure for longer"
        )
    if (share := _nyquist_share(fitted, found.theta)) > _NEAR_NYQUIST:
        warnings.append(
            f"a line is at {share:.0%} of the Nyquist frequency and may be an alias; sample faster"
        )
    room = np.minimum(found.theta - problem.lower, problem.upper - found.theta)
    # Bounds that a plan takes as its prior are the range of the devices, and some lie at its ends.
    at_bound = (
        ~(found.unidentifiable | found.open_ended | is_bounded & problem.is_planned)
        & fitted.local.free
        & (room < _AT_BOUND * found.stderr)
        & (fitted.space.period == 0)
    )
    if at_bound.sum() > _MOST_NAMED:
        return [*warnings, f"at a bound: {listed(names[at_bound])}"]
    return warnings + [f"{name} is at a bound" for name in names[at_bound]]


def noise_warnings(fitted: FitResult, trace: Trace, has_omission: bool) -> list[str]:
    """An omission leaves a smooth residual, which then says nothing of the noise."""
    local, warnings = fitted.local, []
    is_known = local.data.likelihood.noise_is_known
    if is_known and not local.noise_is_known:
        stated = "shots alone would" if trace.errors is None else "their errors say"
        warnings.append(
            f"the values scatter {np.sqrt(local.variance):.2g} times as much as {stated}, so the "
            "errors are widened by that factor"
        )
    if trace.errors is not None and not is_known:
        # The weights are 1/error, but for one factor.
        unit = np.median((local.data.weights * trace.errors)[local.data.used])
        ratio, freedom = np.sqrt(local.variance) / unit, local.noise.freedom
        tail = chdtrc(freedom, freedom * ratio**2)
        if max(ratio, 1 / ratio) > _UNLIKE_STATED and min(tail, 1 - tail) < _BY_CHANCE:
            warnings.append(
                f"the values scatter {ratio:.2g} times as much as their errors say, and the "
                "standard errors follow the scatter; to go by the stated sizes, add "
                "--absolute-errors"
            )
    if local.memory and local.serial.smoothness > _CORRELATED and not has_omission:
        warnings.append(
            f"the noise is correlated in time ({local.serial.correlation:.2f} between neighbours), "
            "and the errors allow for that; a slow drift would make them larger still"
        )
    return warnings


def term_warnings(fitted: FitResult) -> list[str]:
    if (terms := fitted.terms) is None:
        return []
    names, warnings = np.array(fitted.problem.names), []
    if (unidentifiable := ~fitted.local.free & np.isinf(terms.limits)).any():
        warnings.append(
            f"the data are blind to {listed(names[unidentifiable])}, or cannot tell them from "
            "other terms; add states or observables"
        )
    if pairs := [f"{names[k]} from {names[j]}" for k, j in terms.substitutes]:
        warnings.append(
            f"the data cannot tell {listed(np.array(pairs))}; add states or observables"
        )
    return warnings


def solution_warnings(fitted: FitResult, solutions: Solutions) -> list[str]:
    warnings = [
        f"{fitted.problem.names[k]} is periodic, with the period {solutions.periods[k]:.6g}, and "
        "every copy fits as well; give it a `min` and a `max` that hold one"
        for k in np.flatnonzero(solutions.endless).tolist()
    ]
    if not solutions.complete:
        warnings.append(
            "more changes of sign or aliases fit as well; bound signs with `min: 0`, or narrow the "
            "bounds"
        )
    return warnings


def sequence_warnings(fitted: FitResult) -> list[str]:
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


def no_solution_warning(fitted: FitResult, is_unexplained: bool) -> str:
    """It names the frequencies that lack two bounds, or else those whose bounds are widest."""
    problem = fitted.problem
    roles, names = roles_of(problem.dynamics), np.array(problem.names)
    sought = roles.frequency if roles.frequency.any() else np.ones(len(names), bool)
    widths = (problem.upper - problem.lower) / fitted.local.sizes
    if (unbounded := sought & np.isinf(widths)).any():
        cure = f"give {listed(names[unbounded])} a `min` and a `max` about the values you expect"
    else:
        widest = np.flatnonzero(sought)[np.argsort(-widths[sought])]
        cure = f"check that the bounds of {listed(names[widest])} hold the values, and narrow them"
    reason = (
        "a residual as large as the signal"
        if is_unexplained
        else "a poor fit that it met only once"
    )
    return (
        f"no solution was found: the search failed, and ended with {reason}, so these values "
        f"mean nothing; {cure}"
    )


def shifts_by(omission: Omission, fitted: FitResult, found: Uncertainty) -> np.ndarray:
    """Of each value, in its standard errors. The omission itself may have widened those."""
    stderr = np.minimum(found.stderr, omission.stderr)
    has_none = found.unidentifiable | found.open_ended
    moves = np.where(has_none, 0.0, fitted.space.distance(omission.theta, fitted.theta, np))
    return moves / (stderr + TINY_ROOT)


def omission_warning(fitted: FitResult, found: Uncertainty, omission: Omission) -> str:
    extension, size = omission.extension, ""
    if len(omission.extra) == 1 and (x := omission.extra[0]):
        name, value, slope = extension.quantity(x)
        size = f" ({name} = {value:.3g} ± {abs(slope) * omission.extra_stderr[0]:.2g})"
    shifts = shifts_by(omission, fitted, found)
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


def _nyquist_share(fitted: FitResult, theta: np.ndarray) -> float:
    problem, combinations = fitted.problem, fitted.problem.forward.combinations
    step = common_step(problem.times - problem.times.min())  # uneven times have no aliases
    if not step or problem.dynamics.constant is None or problem.dynamics.system.size > _MOST_STATES:
        return 0.0
    if problem.dynamics.model.frame:  # the generator's lines are then not the signal's
        return 0.0
    ends = np.unique(combinations[[0, -1]], axis=0) if combinations.size else combinations
    poles = visible_poles(problem.dynamics, theta, ends, least=_VISIBLE)
    return float(
        np.abs(poles.imag).max(initial=0.0)
        * (problem.grid.steps.min() if problem.sampling.time_grid.even else step)
        / np.pi
    )
