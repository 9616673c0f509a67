"""Calling a user's estimator: what it is given, and what its faults cost."""

import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from hamid_jax.fit.problem import Problem
from hamid_jax.io.long.write import counts_table
from hamid_jax.io.record import Trace
from hamid_jax.stats.bitstrings import counts_of_data

# `sys.exit` raises no Exception, and would otherwise end the whole run.
FAULTS = (Exception, SystemExit)


def wants_counts(estimate: Any) -> bool:
    return getattr(estimate, "takes_counts", False)


def counts_tables(problem: Problem, counts: list[Any] | None) -> list[Any] | None:
    """For each trial's `Dataset.counts`, the table that `simulate` or an export would write."""
    import pandas as pd

    model = problem.dynamics.model
    if counts is None or not model.has_bitstrings:
        return None
    rows = Trace(problem.times, np.empty((len(problem.times), 0)), (), settings=problem.settings)
    return [pd.DataFrame(counts_table(model, rows, counts_of_data(model, own))) for own in counts]


def fault_in_words(error: BaseException, target: Callable[..., Any]) -> str:
    """With the last line of the plug-in's own file that the error passed."""
    module = getattr(target, "__module__", "")
    places = [
        f", at {Path(frame.f_code.co_filename).name}:{line}"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__") == module and not module.startswith("hamid_jax.")
    ]
    return f"{type(error).__name__}: {error}{places[-1] if places else ''}"
