"""Parameters from measured traces."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict, Unpack, cast, overload

from hamid_jax.api.fitting import Request, for_each, identify_each, identify_in_turn
from hamid_jax.api.identification import Identification, bad_input
from hamid_jax.errors import InputError
from hamid_jax.io.long.columns import are_circuits
from hamid_jax.model.model import ModelSource


class _Keywords(TypedDict, total=False):
    time: str | None
    dt: float | None
    errors: Sequence[str] | None
    estimator: str
    columns: Mapping[str, str] | None
    rows: str | slice | None
    shots: Any
    robust: bool
    effort: str
    device: str
    bit_order: str | None
    absolute_errors: bool
    noise: str | Mapping[str, Any] | None
    prior: Any
    drift: Mapping[str, float] | None
    start: Any
    sequential: bool


@overload
def identify(
    trace: Any, model: ModelSource, *, each: Literal[False] = False, **keywords: Unpack[_Keywords]
) -> Identification: ...
@overload
def identify(
    trace: Any, model: ModelSource, *, each: Literal[True], **keywords: Unpack[_Keywords]
) -> list[Identification]: ...
def identify(
    trace: Any,
    model: ModelSource,
    *,
    time: str | None = None,
    dt: float | None = None,
    errors: Sequence[str] | None = None,
    estimator: str = "ml",
    columns: Mapping[str, str] | None = None,
    rows: str | slice | None = None,
    shots: Any = None,
    robust: bool = False,
    each: bool = False,
    effort: str = "thorough",
    device: str = "auto",
    bit_order: str | None = None,
    absolute_errors: bool = False,
    noise: str | Mapping[str, Any] | None = None,
    prior: Any = None,
    drift: Mapping[str, float] | None = None,
    start: Any = None,
    sequential: bool = False,
) -> Identification | list[Identification]:
    """Estimate a model's parameters from measured means or bitstrings, with no starting guess.

    Args:
        trace: A file, an array, a data frame, an xarray object or a dict of columns, with a column
            for each channel or as a long table. Counts may also be a list of dicts with `state`,
            `basis`, `t` and a dict `counts`. A list of traces makes one fit.
        model: A model file, or a dict of the same shape.
        time: The column of times, if it is not the first.
        dt: The sampling period, if no column is time.
        errors: Columns of standard deviations to weight by: one for each channel, or one for all.
        estimator: `ml`, or another of docs/estimators.md for its values and errors.
        columns: Where channels and settings are, if not under their own names.
        rows: The rows to use, such as ":-2".
        shots: Each value is a mean of so many shots, and the likelihood is binomial. A dict gives
            each channel its own.
        robust: Leave glitches out, and list them.
        each: Make one fit for each of a list of traces, and return a list. A trace that cannot
            be used has the status `bad_input`, and its error as a warning. `prior`, `start` and
            `shots` may then be lists.
        effort: `thorough`, or `quick` as in a sweep.
        device: `auto`, `cpu` or `gpu`.
        bit_order: Of bases and outcomes: `site` for site 1 first, or `qiskit` for site 1 last.
        absolute_errors: The sizes of the errors count, and not only their ratios.
        noise: A sweep's noise whose likelihood to use, by name or as a dict with its options.
        prior: An earlier result, or its file, whose values and covariance are matched by name.
        drift: For some parameters, a deviation by which to widen their prior.
        start: Where to look first: a result, its file, or a dict of values.
        sequential: With `each`, the traces are in time order, and each fit is the next one's prior.

    Returns:
        The `status`, the `parameters` and any `terms` with their errors, and the `warnings`. It
        prints, and has `to_frame()`, `covariance`, `predict()`, `plot()` and `save()`.

    Raises:
        InputError: If the data or the model cannot be used. The message names the cause.

    Example:
        >>> import hamid_jax
        >>> model = {
        ...     "qubits": 1,
        ...     "parameters": {"w": {"value": 1.3, "min": 0}},
        ...     "hamiltonian": {"Z1": "w/2"},
        ...     "experiments": [{"state": "x+", "measure": {"sx": "X1"}}],
        ... }
        >>> fit = hamid_jax.identify(hamid_jax.simulate(model, sigma=0.05), model)
        >>> fit.status, round(fit.parameters["w"].value, 2)
        ('ok', 1.3)
    """
    if sequential and not each:
        raise InputError("sequential passes a result from trace to trace; add each=True")
    sources = _each_source(trace) if each else [trace]
    reading = {"time": time, "dt": dt, "errors": errors, "columns": columns, "rows": rows}
    request = Request(reading, estimator, effort, robust, device, bit_order, absolute_errors, noise)
    given = {"shots": shots, "prior": prior, "start": start}
    own = for_each(given, len(sources)) if each else [given]
    results = (identify_in_turn if sequential else identify_each)(
        sources, model, request, own, drift
    )
    if results and all(isinstance(result, InputError) for result in results):
        raise cast(InputError, results[0])
    fits = [
        bad_input(f"trace {number} of {len(results)}: {result}")
        if isinstance(result, InputError)
        else result
        for number, result in enumerate(results, 1)
    ]
    return fits if each else fits[0]


def _each_source(traces: Any) -> list[Any]:
    if (
        isinstance(traces, str | os.PathLike | Mapping)
        or hasattr(traces, "columns")
        or hasattr(traces, "dims")
        or are_circuits(traces)
    ):
        return [traces]
    return list(traces)
