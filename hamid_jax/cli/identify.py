"""`hamid identify`."""

import argparse
import json
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from hamid_jax.api.fitting import Request, Results, for_each, identify_each, identify_in_turn
from hamid_jax.api.identification import BAD_INPUT, Identification, bad_input
from hamid_jax.cli.arguments import named_numbers
from hamid_jax.cli.progress import search_progress
from hamid_jax.cli.templates import refuse_to_overwrite
from hamid_jax.errors import InputError
from hamid_jax.fit.progress import reporting
from hamid_jax.io.request import parse_columns
from hamid_jax.model.labels import label_of


def identify_command(a: argparse.Namespace) -> None:
    _check_flags(a)
    reading = {key: getattr(a, key) for key in ("time", "dt", "errors", "rows")}
    reading["columns"] = parse_columns(a.column)
    request = Request(
        reading, a.estimator, a.effort, a.robust, a.device, a.bit_order, a.absolute_errors, a.noise
    )
    sources = a.trace if a.each else [a.trace]
    given = {"shots": _shots(a.shots), "prior": _one_or_each(a.prior), "start": _start(a.start)}
    own, drift = for_each(given, len(sources)), named_numbers("--drift", a.drift)
    with (
        search_progress() as report,
        reporting(lambda route, done: report(f"searching: {route}, round {done + 1}", 0, 0)),
    ):
        identify = identify_in_turn if a.sequential else identify_each
        results = identify(sources, a.model, request, own, drift)
    if a.each:
        _write_each(a, results)
        _print_each(a.trace, results, a.json)
    elif isinstance(found := results[0], InputError):
        raise found
    else:
        print(json.dumps(found.to_dict(), indent=2) if a.json else found)
        for path, write in (
            (a.save, found.save),
            (a.write_model, found.write_model),
            (a.plot, found.plot),
        ):
            if path:
                write(path)


def _check_flags(a: argparse.Namespace) -> None:
    """Before the fit, which may take long."""
    if a.write_model and a.each:
        raise InputError("--write-model saves one fit; leave out --each, or name one file")
    for flag in ("sequential", "when", "table"):
        if getattr(a, flag) and not a.each:
            raise InputError(f"--{flag} is for a fit of each file; add --each")
    if a.when and len(a.when.split(",")) != len(a.trace):
        raise InputError(f"--when needs {len(a.trace)} times, one for each file")
    saved = _saved_files(a) if a.each else [a.save]
    if len(set(saved)) < len(saved):
        raise InputError("--save names each result after its file, and two are alike; rename one")
    for path in filter(None, (a.write_model, a.table, *saved)):
        refuse_to_overwrite(str(path), a.force)


def _saved_files(a: argparse.Namespace) -> list[Path]:
    return [Path(a.save, f"{Path(file).stem}.json") for file in a.trace if a.save]


def _one_or_each(values: list[Any] | None) -> Any:
    return values[0] if values and len(values) == 1 else values


def _shots(texts: list[str] | None) -> Any:
    if not texts or "=" in texts[-1]:
        return named_numbers("--shots", texts)
    try:
        return _one_or_each([float(word) for word in texts[-1].split(",")])
    except ValueError:
        raise InputError(f"--shots {texts[-1]}: write a number, or CHANNEL=NUMBER") from None


def _start(texts: list[str] | None) -> Any:
    if texts and all("=" in text and not Path(text).exists() for text in texts):
        return named_numbers("--start", texts)
    return _one_or_each(texts)


def _write_each(a: argparse.Namespace, results: Results) -> None:
    fits = [bad_input(str(each)) if isinstance(each, InputError) else each for each in results]
    for path, fit in zip(_saved_files(a), fits, strict=False):
        if fit.status != BAD_INPUT:
            fit.save(path)
    if (a.table or a.plot) and any(fit.status != BAD_INPUT for fit in fits):
        from hamid_jax.api.history import history
        from hamid_jax.io.write import write_columns

        when: list[Any] = a.when.split(",") if a.when else [Path(file).stem for file in a.trace]
        with suppress(ValueError):
            when = [float(each) for each in when]
        table = history(fits, when=when, plot=a.plot)
        if a.table:
            write_columns(a.table, list(table.columns), [table[name].to_numpy() for name in table])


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
    labels = [str(label_of(fits[0][1]._model.document, name)) for name in names]
    rows = [["file", "status", *labels, "residual rms"]]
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
