"""Arguments and exit statuses. Heavy imports wait until a command needs them."""

import argparse
import json
import logging
import os
import sys
import warnings
from pathlib import Path
from typing import Any, NoReturn

from hamid_jax.cli import process
from hamid_jax.errors import InputError, RunError


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="hamid", description="Hamiltonian identification from measurement time traces."
    )
    parser.add_argument("--version", action="store_true", help="print the version")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text, allow_abbrev=False)

    command("sweep", "benchmark estimators on simulated traces")
    report = command("report", "rebuild a run folder's tables and figures")
    report.add_argument("folder", metavar="DIR", help="the `out` of a sweep")

    identify = command("identify", "estimate parameters from a measured file")
    identify.add_argument("trace", metavar="TRACE", help="text, .npy, .npz, .mat or .xlsx")
    identify.add_argument("--model", required=True, help="the model file")
    identify.add_argument("--dt", type=float, help="the sampling period, if no column is time")
    identify.add_argument("--time", metavar="COLUMN", help="the time column, if not the first")
    identify.add_argument(
        "--errors",
        metavar="COLUMN",
        action="append",
        help="weight by this column of standard deviations; repeat for each observable",
    )
    identify.add_argument(
        "--estimator", metavar="NAME", default="ml", help="ml (default), spectral, paper or markov"
    )
    identify.add_argument("--plot", metavar="FILE", help="draw the fit to a .png, .pdf or .svg")

    check = command("check", "tell what an experiment can identify, and how to sample it")
    simulate = command("simulate", "write a trace from a model's values")
    for each, shots in ((check, "all shots of an observable"), (simulate, "shots for each value")):
        each.add_argument("model", metavar="MODEL", help="the model file")
        each.add_argument("--dt", type=float, help="the sampling period")
        each.add_argument("--samples", type=int, help="the number of times")
        each.add_argument("--sigma", type=float, help="the deviation of Gaussian noise")
        each.add_argument("--shots", type=float, help=f"{shots}, in place of --sigma")
    simulate.add_argument("--seed", type=int, default=0, help="the noise's seed (default 0)")
    simulate.add_argument("--out", metavar="FILE", required=True, help="the file to write")
    simulate.add_argument("--force", action="store_true", help="overwrite FILE")
    for each in (identify, check):
        each.add_argument("--json", action="store_true", help="print JSON")
    return parser


def main() -> NoReturn:
    """Exit status: 0 done, 1 the run failed, 2 bad input, 130 interrupted."""
    process.configure()
    log = logging.getLogger("hamid_jax")
    log.addHandler(logging.StreamHandler())
    log.setLevel(logging.INFO)
    log.propagate = False
    # A damaged or unwritable kernel cache only costs a compilation.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    status = 0
    try:
        _dispatch(sys.argv[1:])
    except (InputError, RunError) as error:
        print(f"hamid: {error}", file=sys.stderr)
        status = 2 if isinstance(error, InputError) else 1
    except BrokenPipeError:
        os._exit(1)
    except KeyboardInterrupt:
        resume = "; the same command resumes" if sys.argv[1:2] == ["sweep"] else ""
        print(f"hamid: interrupted{resume}", file=sys.stderr, flush=True)
        os._exit(130)  # without waiting for the chunks under way; every write is atomic
    sys.exit(status)


def _dispatch(argv: list[str]) -> None:
    if argv[:1] == ["sweep"]:
        from hamid_jax.cli.sweep import sweep_command

        sweep_command(argv[1:])
        return
    parser = _parser()
    arguments = parser.parse_args(argv)
    if arguments.version:
        from importlib.metadata import version

        print(f"hamid-jax {version('hamid-jax')}")
    elif arguments.command is None:
        parser.print_help()
    elif arguments.command == "report":
        from hamid_jax.cli.terminal import print_table
        from hamid_jax.runs import rebuild_report

        print_table(rebuild_report(arguments.folder), arguments.folder)
    else:
        process.cache_compilations()
        {"identify": _identify, "check": _check, "simulate": _simulate}[arguments.command](
            arguments
        )


def _show(result: Any, as_json: bool) -> None:
    print(json.dumps(result.to_dict(), indent=2) if as_json else result)


def _identify(a: argparse.Namespace) -> None:
    from hamid_jax.experiment.identify import identify

    found = identify(a.trace, a.model, time=a.time, dt=a.dt, errors=a.errors, estimator=a.estimator)
    _show(found, a.json)
    if a.plot:
        found.plot(a.plot)


def _check(a: argparse.Namespace) -> None:
    from hamid_jax.experiment.check import check

    _show(check(a.model, dt=a.dt, samples=a.samples, sigma=a.sigma, shots=a.shots), a.json)


def _simulate(a: argparse.Namespace) -> None:
    from hamid_jax.experiment.simulate import simulate
    from hamid_jax.io.record import Trace
    from hamid_jax.io.write import write_trace

    if Path(a.out).exists() and not a.force:
        raise InputError(f"{a.out} exists; choose another name, or add --force to overwrite it")
    noise = {"sigma": a.sigma or 0.0, "shots": a.shots, "seed": a.seed}
    frame = simulate(a.model, dt=a.dt, samples=a.samples, **noise)
    table = frame.to_numpy()
    write_trace(Path(a.out), Trace(table[:, 0], table[:, 1:], tuple(frame.columns[1:])))
    print(f"wrote {len(table)} samples at dt = {table[1, 0]:g} to {a.out}")
