"""`hamid identify`."""

import argparse
import json
import sys
from collections.abc import Sequence

from hamid_jax.api.identification import BAD_INPUT, Identification
from hamid_jax.api.identify import identify_each
from hamid_jax.cli.progress import search_progress
from hamid_jax.cli.templates import refuse_to_overwrite
from hamid_jax.errors import InputError
from hamid_jax.fit.progress import reporting
from hamid_jax.io.request import parse_columns


def identify_command(a: argparse.Namespace) -> None:
    if a.each and a.plot:
        raise InputError("--plot draws one fit; leave out --each, or name one file")
    if a.write_model:
        if a.each:
            raise InputError("--write-model saves one fit; leave out --each, or name one file")
        refuse_to_overwrite(a.write_model, a.force)
    reading = {
        "time": a.time,
        "dt": a.dt,
        "errors": a.errors,
        "columns": parse_columns(a.column),
        "rows": a.rows,
    }
    sources = a.trace if a.each else [a.trace]
    with (
        search_progress() as report,
        reporting(lambda route, done: report(f"searching: {route}, round {done + 1}", 0, 0)),
    ):
        results = identify_each(
            sources,
            a.model,
            reading,
            a.estimator,
            a.effort,
            a.robust,
            a.shots,
            a.device,
            a.bit_order,
            a.absolute_errors,
            a.noise,
        )
    if a.each:
        _print_each(a.trace, results, a.json)
    elif isinstance(found := results[0], InputError):
        raise found
    else:
        print(json.dumps(found.to_dict(), indent=2) if a.json else found)
        if a.write_model:
            found.write_model(a.write_model)
        if a.plot:
            found.plot(a.plot)


def _print_each(
    files: Sequence[str], results: Sequence[Identification | InputError], as_json: bool
) -> None:
    """Every file gets its line, and one that cannot be used makes the input bad only afterwards."""
    pairs = list(zip(files, results, strict=True))
    if as_json:
        for file, found in pairs:
            failure = {"status": BAD_INPUT, "error": str(found)}
            print(
                json.dumps(
                    {
                        "file": file,
                        **(failure if isinstance(found, InputError) else found.to_dict()),
                    }
                )
            )
    else:
        print(_table(pairs))
    sys.stdout.flush()
    if bad := [(file, found) for file, found in pairs if isinstance(found, InputError)]:
        raise InputError(
            f"{len(bad)} of {len(files)} files could not be used, "
            f"the first ({bad[0][0]}) because: {bad[0][1]}"
        )


def _table(pairs: list[tuple[str, Identification | InputError]]) -> str:
    fits = [(file, found) for file, found in pairs if isinstance(found, Identification)]
    names = list(
        dict.fromkeys(
            name
            for _, found in fits
            for name in (*found.parameters, *found.terms, *found.unidentifiable, *found.derived)
        )
    )
    rows = [["file", "status", *names, "residual rms"]]
    for file, found in pairs:
        if isinstance(found, InputError):
            rows.append([file, BAD_INPUT, *[""] * (len(names) + 1)])
        else:
            values = {
                name: str(value).partition("  ")[0]
                for name, value in (found.parameters | found.terms | found.derived).items()
            }
            rows.append(
                [
                    file,
                    found.status,
                    *(values.get(name, "none") for name in names),
                    f"{found.residual_rms:.3g}",
                ]
            )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join(
        lines + [f"warning: {file}: {text}" for file, found in fits for text in found.warnings]
    )
