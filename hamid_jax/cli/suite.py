"""`hamid suite`. A run is a sweep with one job for each task."""

import argparse
import json
import os
import re
import sys
from pathlib import Path

from hamid_jax.cli import process
from hamid_jax.cli.arguments import Parser
from hamid_jax.errors import InputError
from hamid_jax.study.settings import config_folder
from hamid_jax.study.task import TIERS, all_tasks, tasks_named

_HYDRAS_KEY = re.compile(r"[+~]*[\w./@]+=")
_PLUG_IN = re.compile(r"(?:\w+\.)+(\w+)")  # as in my_module.my_method


def suite_command(argv: list[str]) -> None:
    parser, is_run = _parser(), argv[:1] == ["run"]
    keys = [word for word in argv if is_run and _HYDRAS_KEY.match(word)]
    given = parser.parse_args([word for word in argv if word not in keys])
    if given.job is None:
        parser.print_help()
    elif is_run:
        _run(given, keys)
    else:
        {"list": _list, "export": _export, "score": _score}[given.job](given)


def _parser() -> argparse.ArgumentParser:
    top = Parser(prog="hamid suite", description="The standard benchmark; see docs/suite.md.")
    jobs = top.add_subparsers(dest="job", metavar="JOB")

    def job(name: str, text: str) -> argparse.ArgumentParser:
        return jobs.add_parser(name, help=text, description=text, allow_abbrev=False)

    job("list", "list the tasks").add_argument("--json", action="store_true", help="print JSON")
    run = job("run", "run estimators; a sweep's keys, such as hydra/launcher=slurm, may follow")
    run.add_argument(
        "--estimator",
        metavar="NAME",
        nargs="+",
        required=True,
        help="a built-in one, `all` of those, a plug-in's config, or MODULE.FUNCTION",
    )
    run.add_argument("--config-dir", metavar="DIR", help="the folder of a plug-in's config")
    export = job("export", "write each instance's model and data, and a blank answers.csv")
    export.add_argument("folder", metavar="DIR")
    export.add_argument("--force", action="store_true", help="overwrite answers.csv")
    score = job("score", "add a method's answers to a board")
    score.add_argument("answers", metavar="ANSWERS", help="the answers.csv that was filled in")
    score.add_argument("--name", required=True, help="the method's, on the board")
    score.add_argument("--tier", choices=TIERS, help="default: the export's beside it, or full")
    for each in (run, export):
        each.add_argument(
            "--tasks", metavar="NAME", nargs="+", default=["all"], help="default: all"
        )
        each.add_argument("--tier", choices=TIERS, default="full", help="quick has few instances")
    for each in (run, score):
        each.add_argument("--out", metavar="DIR", required=True, help="the board's run folder")
    return top


def _list(a: argparse.Namespace) -> None:
    shown = ("name", "version", "kind", "about", "instances", "noise")
    rows = [{key: getattr(task, key) for key in shown} for task in all_tasks().values()]
    if a.json:
        print(json.dumps(rows, indent=2))
        return
    for row in rows:
        size = f"{row['noise']}; {row['instances']['full']} instances"
        print(f"{row['name']:<18}{row['kind']:<15}{row['about']} ({size})")


def _run(a: argparse.Namespace, keys: list[str]) -> None:
    from hamid_jax.cli.sweep import sweep_command

    tasks, names, own = [task.name for task in tasks_named(a.tasks)], list[str](), []
    built_in = sorted(path.stem for path in (config_folder() / "estimator").glob("*.yaml"))
    for name in a.estimator:
        if plug_in := _PLUG_IN.fullmatch(name):
            if plug_in[1] in built_in:
                raise InputError(f"{plug_in[1]} is a built-in estimator; rename your function")
            own.append(f"+estimator.{plug_in[1]}._target_={name}")
        elif not re.fullmatch(r"[\w-]+", name):
            raise InputError(f"{name!r} is no estimator's name; write ml, or MODULE.FUNCTION")
        else:
            names += built_in if name == "all" else [name]
    if own:  # the module may lie in this folder, for this process and for its jobs
        sys.path.append(str(Path.cwd()))
        paths = [*filter(None, [os.environ.get("PYTHONPATH")]), str(Path.cwd())]
        os.environ["PYTHONPATH"] = os.pathsep.join(paths)
    # One job for each core, unless the user chooses a launcher.
    launcher = len(tasks) > 1 and not any(key.startswith("hydra/launcher=") for key in keys)
    words = ["-m", f"task={','.join(tasks)}", f"tier={a.tier}", f"out={a.out}", *own]
    words += [f"estimator=[{','.join(dict.fromkeys(names))}]", *["hydra/launcher=local"] * launcher]
    sweep_command([*words, *keys, *(["--config-dir", a.config_dir] if a.config_dir else [])])


def _export(a: argparse.Namespace) -> None:
    process.configure_jax()
    from hamid_jax.api.suite import export

    count = export(a.folder, a.tasks, a.tier, a.force)
    print(f"wrote {count} instances to {a.folder}; fill in its answers.csv, and score that")


def _score(a: argparse.Namespace) -> None:
    process.configure_jax()
    from hamid_jax.api.suite import score
    from hamid_jax.cli.terminal import print_board

    board, faults = score(a.answers, a.name, a.out, a.tier)
    print_board(board, a.out)
    for fault in faults:
        print(f"hamid: {fault}", file=sys.stderr)
