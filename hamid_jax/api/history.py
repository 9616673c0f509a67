"""Results in time order, as one table and one figure."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hamid_jax.api.identification import Identification
from hamid_jax.api.priors import ResultSource, result_of
from hamid_jax.errors import InputError
from hamid_jax.model.labels import label_of

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = ["when", "status", "name", "label", "unit", "value", "stderr", "low", "high"]


def history(
    results: Sequence[ResultSource],
    *,
    when: Sequence[Any] | None = None,
    plot: str | os.PathLike[str] | None = None,
) -> "pd.DataFrame":
    """Each parameter against time.

    Args:
        results: Results of `identify` in time order, or their files.
        when: A number, a date or a name for each; by default 1, 2, 3, …
        plot: A .png, .pdf or .svg file to draw them to.

    Returns:
        A data frame with a row for each result and value: `when`, `status`, `name`, `label`,
        `unit`, `value`, `stderr`, and the ends `low` and `high` of the 95% interval. A result with
        no value has one row, for its status.

    Raises:
        InputError: If `when` does not match the results, or one cannot be opened.

    Example:
        >>> import hamid_jax
        >>> model = {
        ...     "qubits": 1,
        ...     "parameters": {"w": {"value": 1.3, "min": 0}},
        ...     "hamiltonian": {"Z1": "w/2"},
        ...     "experiments": [{"state": "x+", "measure": {"sx": "X1"}}],
        ... }
        >>> days = [hamid_jax.simulate(model, sigma=0.05, seed=day) for day in range(2)]
        >>> fits = hamid_jax.identify(days, model, each=True)
        >>> hamid_jax.history(fits, when=["Mon", "Tue"])["value"].round(2).tolist()
        [1.3, 1.3]
    """
    import pandas as pd

    fits = [r if isinstance(r, Identification) else result_of("a result", r) for r in results]
    moments = list(range(1, len(fits) + 1) if when is None else when)
    if len(moments) != len(fits) or not fits:
        raise InputError(f"there are {len(fits)} results and {len(moments)} times; give one each")
    rows: list[tuple[Any, ...]] = []
    for moment, fit in zip(moments, fits, strict=True):
        values = fit.parameters | fit.terms | fit.derived
        rows += [
            (
                moment,
                fit.status,
                n,
                *label_of(fit._model.document, n),
                v.value,
                v.stderr,
                *v.interval,
            )
            for n, v in values.items()
        ] or [(moment, fit.status, "", "", "", *[np.nan] * 4)]
    table = pd.DataFrame(rows, columns=_COLUMNS)
    if plot is not None:
        from hamid_jax.api.drawing import saved
        from hamid_jax.report.history import history_figure

        saved(lambda: history_figure(table), Path(plot))
    return table
