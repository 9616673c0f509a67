"""How to share a budget among actions. With n shots of each, the aim is the least

    risk² = mean over the devices of tr(L (Σ n F + Λ)⁻¹ Lᵀ) / targets,

where F is an action's information, Λ the prior's precision, and L the targets' gradients. That is
convex in n, and the multiplicative algorithm minimises it: each share is multiplied by the root of
its gain for its cost (Silvey, Titterington and Torsney, Commun. Stat. A 7, 1379).

Fisher's matrix is local, and cannot see that two distant devices give the same data. So each such
pair that is known adds a penalty, which falls exponentially with the χ² between their data.
"""

from dataclasses import dataclass, replace

import numpy as np

from hamid_jax.floats import TINY
from hamid_jax.plans.information import Informations

# In χ². Noise moves it by twice its root, and a rival under 16 makes a fit ambiguous.
SEPARATED = 60.0
_SOFTNESS = 10.0  # in χ²: the penalty falls by e over so much
_NO_PRIOR = 1e-4  # in units of the parameter's size: keeps an unidentifiable one's variance finite
_STEPS_ON_SUPPORT, _FULL_STEPS = 6, 120
_ADDITIONS = 70  # at most, of one or several actions
_NEGLIGIBLE = 0.02  # of an even share


@dataclass(frozen=True, eq=False)
class Aim:
    information: Informations
    costs: np.ndarray  # of a shot of each action
    precision: np.ndarray  # (devices, parameters, parameters): the prior's
    gradients: np.ndarray  # (devices, targets, parameters)
    separations: np.ndarray  # (pairs, actions): the χ² that one shot puts between two rivals
    penalty: float = 0.0  # of one pair that is just separated
    fixed: np.ndarray | float = 0.0  # the information of shots that are given away already
    apart: np.ndarray | float = 0.0  # and their χ² between the rivals

    def only(self, actions: np.ndarray) -> "Aim":
        own = (self.information.only(actions), self.costs[actions], self.separations[:, actions])
        return replace(self, information=own[0], costs=own[1], separations=own[2])

    def beside(self, shots: np.ndarray) -> "Aim":
        return replace(self, fixed=self.information.total(shots), apart=self.separations @ shots)

    def covariances(self, shots: np.ndarray) -> np.ndarray:
        total = self.information.total(shots) + self.fixed + self.precision
        return np.linalg.inv(total + _NO_PRIOR * np.eye(total.shape[1]))

    def variances(self, shots: np.ndarray) -> np.ndarray:
        """Of each target, on average."""
        spread = self.gradients @ self.covariances(shots)
        return (spread * self.gradients).sum(axis=2).mean(axis=0)

    def risk(self, shots: np.ndarray) -> float:
        return float(np.sqrt(self.variances(shots).mean()))

    def gains(self, covariances: np.ndarray, distances: np.ndarray) -> np.ndarray:
        """By how much each action lowers the aim, for its cost."""
        spread = self.gradients @ covariances
        gains = self.information.overlaps(spread.swapaxes(1, 2) @ spread) / spread.shape[1]
        # Far short of its separation, a pair's penalty grows only linearly.
        slopes = np.exp(np.minimum((SEPARATED - distances) / _SOFTNESS, 3)) / _SOFTNESS
        return np.maximum(gains + self.penalty * slopes @ self.separations, 0) / self.costs + TINY

    def improved(self, shares: np.ndarray, budget: float, steps: int) -> np.ndarray:
        for _ in range(steps):
            shots = shares * budget / self.costs
            gains = self.gains(self.covariances(shots), self.separations @ shots + self.apart)
            shares = shares * np.clip(np.sqrt(gains / (shares @ gains)), 0, 2)
            shares /= shares.sum()
        return shares


def convex_optimum(aim: Aim, budget: float, start: np.ndarray) -> float:
    """The least risk, with any number of rows and no regard for rivals. `start` is good shots."""
    aim = replace(aim, penalty=0.0)
    shares = start * aim.costs / (start @ aim.costs) + 0.2 / len(start)
    return aim.risk(aim.improved(shares / shares.sum(), budget, _FULL_STEPS) * budget / aim.costs)


def few_actions(aim: Aim, budget: float, rows: np.ndarray, most_rows: int) -> np.ndarray:
    """Shots, not yet whole, of actions that take at most so many rows. Each takes its `rows`.

    The actions with the largest gain join in turn, and the shares are then balanced. Once the rows
    are used up, each newcomer has to outdo the weakest.
    """
    at_once = max(most_rows // int(rows.max()) // 30, 1)
    even = np.full(len(rows), budget / len(rows)) / aim.costs
    covariances, distances = aim.covariances(even), aim.separations @ even + aim.apart
    support, shares = np.zeros(0, int), np.zeros(0)
    for number in range(min(_ADDITIONS, 3 * most_rows)):
        gains = np.where(
            (aim.costs <= budget) & (rows <= most_rows), aim.gains(covariances, distances), 0
        )
        gains[support] = 0
        joining = np.argsort(-gains)[:at_once]
        joining = joining[gains[joining] > 0]
        shares = np.append(shares, np.full(len(joining), 0.7 / (len(support) + len(joining))))
        own = aim.only(support := np.append(support, joining))
        shares = own.improved(shares / shares.sum(), budget, _STEPS_ON_SUPPORT)
        order = np.argsort(-shares)
        is_kept = np.cumsum(rows[support[order]]) <= most_rows
        order = order[is_kept & (shares[order] * len(shares) > _NEGLIGIBLE)]
        own, support, shares = own.only(order), support[order], shares[order] / shares[order].sum()
        # The first few actions fix too little to tell what is missing, so some of `even` stays.
        shots = shares * budget / own.costs
        if number * at_once < aim.information.parameters:
            own = replace(own, fixed=own.fixed + aim.information.total(even) / (number + 2) ** 2)
        covariances, distances = own.covariances(shots), own.separations @ shots + own.apart
    found, own = np.zeros(len(rows)), aim.only(support)
    found[support] = own.improved(shares, budget, 8 * _STEPS_ON_SUPPORT) * budget / own.costs
    return found


def whole_shots(shots: np.ndarray, costs: np.ndarray, budget: float) -> np.ndarray:
    """Rounded down, and then up again for as long as the budget lasts."""
    found = np.floor(shots + 1e-9)
    left = budget - found @ costs
    for action in np.argsort(found - shots)[: np.count_nonzero(shots)]:
        if shots[action] > 0 and costs[action] <= left:
            found[action], left = found[action] + 1, left - costs[action]
    return found


def budget_for(aim: Aim, shots: np.ndarray, reached: float, worst: bool = False) -> float:
    """The factor on `shots` at which the risk, or the `worst` target's error, is `reached`."""
    low, high = -30.0, 30.0
    for _ in range(32):
        variances = aim.variances(np.exp(middle := (low + high) / 2) * shots)
        is_enough = (variances.max() if worst else variances.mean()) <= reached**2
        low, high = (low, middle) if is_enough else (middle, high)
    return float(np.exp(high)) if high < 30 else np.inf
