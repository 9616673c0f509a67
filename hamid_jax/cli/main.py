"""Commands and exit statuses. Heavy imports wait until a command needs them."""

import argparse
import gc
import logging
import os
import sys
from typing import NoReturn

from hamid_jax.cli import arguments, process, publishing
from hamid_jax.cli.templates import template_command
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
    elif given.command in ("plot", "table"):
        publishing.publish_command(given)
    else:
        before, after = (_template, _check, _simulate, _design), (_identify, _predict, _rank)
        commands = (*before, *after, _report, _compare, _doctor)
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
    process.configure_jax()
    from hamid_jax.cli.planning import check_command

    check_command(a)


def _simulate(a: argparse.Namespace) -> None:
    process.configure_jax()
    from hamid_jax.cli.planning import simulate_command

    simulate_command(a)


def _design(a: argparse.Namespace) -> None:
    process.configure_jax()
    from hamid_jax.cli.planning import design_command

    design_command(a)


def _report(a: argparse.Namespace) -> None:
    from hamid_jax.api.runs import is_board, rebuild_board, rebuild_report
    from hamid_jax.cli.terminal import print_board, print_table

    if is_board(a.folder):
        print_board(rebuild_board(a.folder), a.folder)
    else:
        table = rebuild_report(a.folder, right=publishing.right_of(a.right))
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
