"""Commands and exit statuses. Heavy imports wait until a command needs them."""

import argparse
import gc
import json
import logging
import os
import sys
from typing import NoReturn

from hamid_jax.cli import arguments, process
from hamid_jax.cli.templates import refuse_to_overwrite, template_command
from hamid_jax.errors import InputError, RunError


def main() -> NoReturn:
    """Exit status: 0 done, 1 the run failed, 2 bad input, 130 interrupted."""
    process.configure()
    log = logging.getLogger("hamid_jax")
    log.addHandler(logging.StreamHandler())
    log.setLevel(logging.INFO)
    log.propagate = False
    status = 0
    try:
        _dispatch(sys.argv[1:])
    except (InputError, RunError) as error:
        print(f"hamid: {error}", file=sys.stderr)
        status = 2 if isinstance(error, InputError) else 1
    except BrokenPipeError:
        os._exit(1)
    except KeyboardInterrupt:
        resume = "; the same command resumes" if {"sweep", "run"} & {*sys.argv[1:3]} else ""
        print(f"hamid: interrupted{resume}", file=sys.stderr, flush=True)
        os._exit(130)  # without waiting for the chunks under way; every write is atomic
    gc.freeze()  # spares the exit a search for garbage among all of JAX's objects
    sys.exit(status)


def _dispatch(argv: list[str]) -> None:
    if argv[:1] == ["sweep"]:
        from hamid_jax.cli.sweep import sweep_command

        sweep_command(argv[1:])
        return
    if argv[:1] == ["suite"]:
        from hamid_jax.cli.suite import suite_command

        suite_command(argv[1:])
        return
    parser = arguments.parser()
    given = parser.parse_args(arguments.joined(argv))
    if given.version:
        from importlib.metadata import version

        print(f"hamid-jax {version('hamid-jax')}")
    elif given.command is None:
        parser.print_help()
    else:
        commands = (_template, _identify, _predict, _rank, _check, _simulate)
        commands += (_report, _compare, _doctor)
        {command.__name__: command for command in commands}[f"_{given.command}"](given)


def _template(a: argparse.Namespace) -> None:
    template_command(a.name, a.out, a.force)


def _identify(a: argparse.Namespace) -> None:
    process.configure_jax()
    from hamid_jax.cli.identify import identify_command

    identify_command(a)


def _predict(a: argparse.Namespace) -> None:
    process.configure_jax()
    from hamid_jax.cli.results import predict_command

    predict_command(a)


def _rank(a: argparse.Namespace) -> None:
    process.configure_jax()
    from hamid_jax.cli.results import rank_command

    rank_command(a)


def _check(a: argparse.Namespace) -> None:
    from hamid_jax.api.check import check
    from hamid_jax.cli.progress import search_progress

    with search_progress() as report:
        report("checking", 0, 0)
        noise = {"sigma": a.sigma, "shots": a.shots}
        found = check(
            a.model, dt=a.dt, samples=a.samples, settings=arguments.scans(a.setting), **noise
        )
    print(json.dumps(found.to_dict(), indent=2) if a.json else found)


def _simulate(a: argparse.Namespace) -> None:
    from hamid_jax.api.simulate import simulated
    from hamid_jax.io.write import write_columns, write_trace

    refuse_to_overwrite(a.out, a.force)
    scans = arguments.scans(a.setting)
    found = simulated(
        a.model, a.dt, a.samples, None, a.sigma or 0.0, a.shots, a.seed, scans, a.long
    )
    trace = found.trace
    if found.is_long:
        write_columns(a.out, list(found.columns), list(found.columns.values()))
    else:
        write_trace(a.out, trace)
    times = sorted(set(trace.times))
    each = f" for each of {len(trace.times) // len(times)} settings" if trace.settings else ""
    print(f"wrote {len(times)} samples at dt = {times[1]:g}{each} to {a.out}")
    if found.method:
        print(f"method: {found.method}")


def _report(a: argparse.Namespace) -> None:
    from hamid_jax.api.runs import rebuild_report
    from hamid_jax.cli.terminal import print_board, print_table

    if "task" in (table := rebuild_report(a.folder)):
        print_board(table, a.folder)
    else:
        print_table(table, a.folder, details=a.details)


def _compare(a: argparse.Namespace) -> None:
    from hamid_jax.api.runs import compare

    print(comparison := compare(a.old, a.new))
    if comparison.worse:
        sys.exit(1)


def _doctor(_: argparse.Namespace) -> None:
    process.configure_jax()
    from hamid_jax.cli.doctor import doctor_command

    doctor_command()
