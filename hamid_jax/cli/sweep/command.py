"""The steps of the command: read the arguments, let Hydra run the jobs, and write the report."""

import os
import sys
import warnings
from pathlib import Path

import hydra
from hydra.core.config_store import ConfigStore

from hamid_jax.cli.sweep import completion
from hamid_jax.cli.sweep.arguments import Arguments, keys_of_each_job, read_arguments
from hamid_jax.cli.sweep.failures import JobError, PastHydra, explained, launcher_failure
from hamid_jax.cli.sweep.job import Job
from hamid_jax.cli.sweep.planner import PLAN
from hamid_jax.cli.sweep.plug_ins import offer_plug_ins
from hamid_jax.study.settings import Settings, config_folder


def sweep_command(argv: list[str]) -> None:
    arguments = read_arguments(argv)
    offer_plug_ins(arguments.keys)
    # Launchers hand Hydra's config store to their jobs, and so this default too.
    ConfigStore.instance().store(name="schema", node=Settings(out=arguments.default_out))
    os.environ["HYDRA_FULL_ERROR"] = "1"  # raise, so that the message is ours
    # joblib replaces a worker whose memory has grown, as it does with each kernel. No job is lost.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs")
    try:
        _start(arguments)
    except PastHydra as carrier:
        raise explained(carrier.error) from None
    except Exception as error:
        if not PLAN.jobs:
            raise explained(error) from None
        failure = launcher_failure(error)
        if isinstance(failure, JobError):  # what the other jobs stored is worth its report
            _report(check_cells=False)
        raise failure from None
    if PLAN.jobs:
        _report(check_cells=True)


def _start(arguments: Arguments) -> None:
    if arguments.completes and completion.answer(arguments.keys):
        return
    if arguments.multirun and arguments.only_shows:
        _show_each_job(arguments)
    else:
        _run_hydra([*arguments.keys, *arguments.flags, *["-m"] * arguments.multirun])


def _show_each_job(arguments: Arguments) -> None:
    """Hydra's --cfg and --info know a single run only."""
    with hydra.initialize_config_dir(str(config_folder()), version_base="1.3"):
        jobs = keys_of_each_job(arguments.keys)
    for number, keys in enumerate(jobs):
        if number:
            print("---")  # starts another YAML document
        _run_hydra([*keys, *arguments.flags])


def _run_hydra(argv: list[str]) -> None:
    job = Job(PLAN, Path.cwd(), os.getpid())
    whole, sys.argv = sys.argv, ["hamid sweep", *argv]
    try:
        hydra.main(str(config_folder()), "config", version_base="1.3")(job)()
    except SystemExit as end:
        if end.code:  # Hydra exits so only after saying that it lacks the package asked for
            raise SystemExit(2) from None
    finally:
        sys.argv = whole


def _report(check_cells: bool) -> None:
    from hamid_jax.api.runs import raise_for_cells, rebuild_board, rebuild_report
    from hamid_jax.cli.terminal import print_board, print_table

    tables = {}
    for out, folder in PLAN.folders.items():
        if folder.settings.task is not None:
            board = rebuild_board(out, figures=folder.settings.figures)
            print_board(board, out)
            tables[out] = board.leaderboard.query("state == 'error'")
            continue
        tables[out] = table = rebuild_report(out, figures=folder.settings.figures)
        if (table["state"] != "unsupported").any():
            print_table(table, out, details=getattr(folder.settings, "details", False))
    if check_cells:
        for out, table in tables.items():
            raise_for_cells(table, PLAN.folders[out].cell_keys)
