"""An entrant of the adaptive track: double the time, and keep the posterior of f on a grid.

hamid suite run --policy halving.halving --tasks find-frequency --out runs/mine
"""

import numpy as np

from hamid_jax import Estimates, InputError


def halving(laboratory, stages=11):
    if laboratory.names != ("f",):
        raise InputError("it needs one unknown frequency")  # the board says so
    f = np.linspace(laboratory.lower[0], laboratory.upper[0], 200_001)
    log_posterior, shots = np.zeros(len(f)), 2 * np.arange(stages, 0, -1) + 6
    times = 2.0 ** np.arange(stages)
    shots = (shots * laboratory.left / (2 * shots @ laboratory.cost(times))).astype(int)
    for t, n in zip(times, shots, strict=True):
        rows = laboratory.measure({"channel": ["x", "y"], "t": t, "shots": n})
        for value, wave in zip(rows["value"], (np.cos, np.sin), strict=True):
            p = 0.5 - 0.45 * wave(2 * np.pi * f * t)
            log_posterior += n * (value * np.log(p) + (1 - value) * np.log(1 - p))
    weights = np.exp(log_posterior - log_posterior.max())
    best = f[weights.argmax()]
    return Estimates([best], stderr=[np.average((f - best) ** 2, weights=weights) ** 0.5])
