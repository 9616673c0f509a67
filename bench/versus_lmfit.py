"""`identify` beside lmfit, on the same traces, with the same model and bounds.

lmfit needs a start. For the fringe it gets the FFT's peak. Elsewhere it gets the middle of the
bounds first, where there are any, and then random points of the size of the trace's strongest
frequency; and apart from those, design values that are within 10% or 2% of the truth. It also gets
this package's compiled trace and exact derivatives, so that only the search differs. A fit succeeds
if its χ² is less than 20 above the truth's.
"""

import json
from dataclasses import dataclass

import lmfit
import numpy as np
import yaml

import hamid_jax
from bench import peers
from bench.timing import timed
from bench.workload import ROOT, Workload, chain, ramsey
from hamid_jax.data.design import Design
from hamid_jax.dynamics.dynamics import derive
from hamid_jax.dynamics.roles import roles_of
from hamid_jax.forward.compiled import CompiledModel
from hamid_jax.model.builtin import xx
from hamid_jax.model.model import ModelSource, load_model

DEVICES = ("lossy5", "hidden20", "grid9")
TRIES = 20  # starts of lmfit for each case: one for each trace, or all on a device's one trace
_MISSED = 20.0
_MOST_EVALUATIONS = 200


@dataclass(frozen=True)
class Case:
    name: str
    model: ModelSource
    forward: CompiledModel
    traces: np.ndarray
    clean: np.ndarray
    sigma: float
    truth: np.ndarray  # of a device, a fit that is known to be right

    def succeeds(self, trace: np.ndarray, fitted: np.ndarray) -> bool:
        excess = ((trace - fitted) ** 2).sum() - ((trace - self.clean) ** 2).sum()
        return bool(excess / self.sigma**2 < _MISSED)


def simulated(name: str, model: ModelSource, work: Workload, sigma: float) -> Case:
    return Case(name, model, work.forward, work.traces(sigma, TRIES), work.clean, sigma, work.truth)


def device(name: str) -> Case:
    folder = ROOT / "tests" / "cases" / "devices" / name
    model = yaml.safe_load((folder / "model.yaml").read_text())
    table = np.loadtxt(folder / "trace.csv", delimiter=",", skiprows=1)
    forward = CompiledModel(derive(load_model(model)), Design(table[:, 0]))
    # The truth is not stored in full, but the largest residual of a right fit is.
    expected = json.loads((folder / "expected.json").read_text())
    best = hamid_jax.identify(table, model)
    assert best.residual_rms <= expected["most_rms"]
    values = np.array([best.parameters[each].value for each in forward.dynamics.names])
    traces = table[None, :, 1:]
    return Case(f"`{name}`", model, forward, traces, best.fitted, expected["sigma"], values)


def start_of(case: Case, trace: np.ndarray, number: int) -> np.ndarray:
    dynamics, times = case.forward.dynamics, case.forward.times
    if case.name == "Ramsey fringe":
        return peers.ramsey_guess(times, trace[:, 0])
    rng, frequency = (
        np.random.default_rng(number),
        2 * np.pi * peers.fft_peak(times, trace[:, 0])[0],
    )
    size = np.where(roles_of(dynamics).rate, 1 / times[-1], frequency)
    low = np.where(np.isfinite(dynamics.lower), dynamics.lower, -size)
    high = np.where(np.isfinite(dynamics.upper), dynamics.upper, size)
    bounded = np.isfinite(dynamics.upper - dynamics.lower).all()
    return (low + high) / 2 if bounded and number == 0 else rng.uniform(low, high)


def design_of(case: Case, share: float, number: int) -> np.ndarray:
    factors = 1 + share * np.random.default_rng(number).uniform(-1, 1, len(case.truth))
    dynamics = case.forward.dynamics
    return np.clip(case.truth * factors, dynamics.lower, dynamics.upper)


def by_lmfit(case: Case, trace: np.ndarray, start: np.ndarray) -> np.ndarray:
    """The fitted trace."""
    forward, dynamics, parameters = case.forward, case.forward.dynamics, lmfit.Parameters()
    for name, *numbers in zip(dynamics.names, start, dynamics.lower, dynamics.upper, strict=True):
        parameters.add(name, **dict(zip(("value", "min", "max"), numbers, strict=True)))

    def theta(given: lmfit.Parameters) -> np.ndarray:
        return np.array([each.value for each in given.values()])

    found = lmfit.minimize(
        lambda given: (forward.trace(theta(given)) - trace).ravel(),
        parameters,
        Dfun=lambda given: forward.linearize(theta(given))[1].T,
        col_deriv=True,
        max_nfev=_MOST_EVALUATIONS,
        calc_covar=False,
    )
    return forward.trace(theta(found.params))


def compared(case: Case) -> dict:
    times, traces = case.forward.times, case.traces
    mine = timed(lambda: [hamid_jax.identify(np.c_[times, y], case.model) for y in traces], 2)
    tries = [
        (traces[k % len(traces)], start_of(case, traces[k % len(traces)], k)) for k in range(TRIES)
    ]
    by_lmfit(case, *tries[0])
    theirs = timed(lambda: [by_lmfit(case, *each) for each in tries])
    found = sum(case.succeeds(y, fit.fitted) for y, fit in zip(traces, mine.result, strict=True))
    hits = sum(case.succeeds(y, fit) for (y, _), fit in zip(tries, theirs.result, strict=True))

    def from_design(share: float) -> str:
        fits = [(y, by_lmfit(case, y, design_of(case, share, k))) for k, (y, _) in enumerate(tries)]
        return f"{sum(case.succeeds(*each) for each in fits)} of {TRIES}"

    return {
        "Case": case.name,
        "`identify`, CPU s": mine.cpu / len(traces),
        "Traces solved": f"{found} of {len(traces)}",
        "lmfit, CPU s a start": theirs.cpu / TRIES,
        "Blind starts that succeed": f"{hits} of {TRIES}",
        "From ±10%": from_design(0.1),
        "From ±2%": from_design(0.02),
    }


def versus_lmfit(_cache: str) -> list[dict]:
    cases = [
        simulated("Ramsey fringe", ROOT / "examples" / "ramsey.yaml", ramsey(), 0.02),
        simulated("3-qubit chain", xx(3), chain(3), 0.1),
        *map(device, DEVICES),
    ]
    return [compared(case) for case in cases]
