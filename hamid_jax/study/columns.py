"""The columns of `summary.csv`, and the thresholds by which they count trials."""

from collections.abc import Iterable

# A normal error passes 6 deviations in 2 of 10⁹ draws, so no run counts one by chance.
FAR_DEVIATIONS = 6
# A loop that ends so many times its limit from the truth has not found the device.
LOST_LIMITS = 50
# The best fit has a χ² below the truth's. One that is 20 above it is e¹⁰ times less likely.
MISSED_CHI2 = 20
# Without noise, errors below this share of a value are rounding and the end of an iteration.
NOISELESS_PRECISION = 1e-6
# Of each value: the error for which the findings tell the budget, unless a sweep names another.
USUAL_PRECISION = 0.01

# The statuses of a task's instance on which a method raised an error, or an InputError.
CRASHED, DECLINED = "crashed", "declined"

CENTRED_BOUNDS = (
    "the bounds are centred on a fixed truth, which flatters an estimator: their middle is "
    "already the answer. Add ensemble=0.1 or model.disorder=0.1."
)
INDEPENDENT_PARITIES = (
    "the device is too large for whole states, so each local parity was drawn from shots of its "
    "own, and their correlations are left out."
)

COLUMNS = {
    "estimator": "the estimator's name",
    "n": "qubits",
    "dt": "sampling period",
    "samples": "samples a trace",
    "sigma": "noise level",
    "parameter": "the parameter's name",
    "truth": "its true value",
    "trials": "trials stored",
    "failed": "trials with no estimate",
    "flagged": "trials with a doubtful estimate",
    "mean": "mean of the estimates",
    "rel_error_pct": "(mean − truth) ÷ truth × 100; empty where the truth is 0",
    "std": "standard deviation of the estimates",
    "robust_std": "interquartile range ÷ 1.349",
    "crb": "Cramér–Rao bound on the standard deviation, or a loop's limit; empty where none holds",
    "rmse": "root mean square error",
    "coverage": "share of 95% intervals that hold the truth; empty without standard errors",
    "outliers": "trials with any parameter over 6 bounds from the truth; empty without a bound",
    "mean_se": "Monte Carlo standard error of `mean`",
    "rel_error_pct_se": "the same of `rel_error_pct`",
    "std_se": "the same of `std`",
    "robust_std_se": "the same of `robust_std`",
    "rmse_se": "the same of `rmse`",
    "coverage_se": "the same of `coverage`",
    "p09": "9th percentile of the estimates",
    "p25": "25th percentile",
    "median": "50th percentile",
    "p75": "75th percentile",
    "p91": "91st percentile",
    "pooled": "trials whose polynomial system went to the PHCpack pool",
    "statuses": "why trials were failed or flagged, such as `complex_root: 12; no_root: 1`",
    "nyquist_dt": "the longest sampling period that resolves the fastest line",
    "aliased": "whether `dt` is past it",
    "model": "the model's name, with its options",
    "noise": "the noise's name, with its options",
    "seed": "the seed",
    "options": "the estimator's options and the solver, where they are not the defaults",
    "requested": "trials asked for",
    "state": "`done`, `unfinished`, `unsupported` (the estimator cannot do it) or `error`",
    "reason": "why the state is `unsupported` or `error`, or how the trials were simplified",
    "cell": "the cell's folder in `cells/`",
    "missed": "trials whose estimate has χ² over 20 above the truth's",
    "wrong_ok": "trials with status `ok` and a parameter over 6 of its own standard errors off",
    "right": "trials that meet `right_if`",
    "rmse_over_crb": "root mean square of error ÷ bound, with each trial's own bound",
    "identifiable": "false if no sampling can fix the parameter in the estimator's model",
    "confounded_with": "the parameters that it cannot be told from",
    "ensemble": "the share of its value within which each trial draws a parameter; 0 for none",
    "defect": "the name of the truth's defect",
    "defect.size": "its size",
    "defect.fit": "whether the estimator's model has it too",
    "truth_file": "the name of the model file that the traces come from",
    "centred": "whether the bounds are centred on a fixed truth",
    "version": "the estimator's version",
    "found": "for a candidate, the share of trials in which it was found",
    "missed_terms": "trials in which a true term among the candidates was not found",
    "false_terms": "trials in which a candidate was found that is no term",
    "label": "the parameter's label, if the model gives one",
    "unit": "its unit, likewise",
    "from_prior": "whether each trial draws its truth from the prior",
    "plan": "`even`, `optimal`, or the name of the plan's file",
    "policy": "the policy that chose each round's rows, with its options",
    "loop": "the rounds, rows, targets, drift and stopping rule of that loop, where they were set",
    "lost": "loops with a target over 6 of its standard errors, or 50 limits, from the truth",
    "spent": "the mean of what a loop spent, in shots or in time",
    "shots": "all shots of one trial; channels that one shot gives together count once",
    "budget": "the laboratory time of one trial",
    "precision": "the error for which the findings tell the budget",
    "seconds": "the estimator's wall time for one trial, or a whole loop's, without compilation",
    "right_if": "the criterion of `right`, in words",
}


def noise_columns(columns: Iterable[str]) -> list[str]:
    """After `COLUMNS`, a table has one such as `noise.correlation` for each numeric option."""
    return sorted({column for column in columns if column.startswith("noise.")})
