"""`hamid suite`. A run is a sweep with one job for each task."""

import argparse
import json
import re
import shlex
import shutil
import sys

from hamid_jax.cli import process
from hamid_jax.cli.arguments import Parser
from hamid_jax.errors import InputError
from hamid_jax.study.settings import PLUG_IN, config_folder
from hamid_jax.study.task import TIERS, tasks_named

_HYDRAS_KEY = re.compile(r"[+~]*[\w./@]+=")
_PIPE = "hamid_jax.study.suite.pipe.through_a_pipe"
_FEWEST_SECRET_DIGITS = 15  # fewer can be found by trying each seed against the data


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

    listing = job("list", "list the tasks")
    listing.add_argument("--json", action="store_true", help="print JSON")
    run = job("run", "run methods; a sweep's keys, such as hydra/launcher=slurm, may follow")
    run.add_argument(
        "--estimator",
        metavar="NAME",
        nargs="+",
        default=[],
        help="a built-in one, `all` of those, a plug-in's config, or MODULE.FUNCTION",
    )
    run.add_argument(
        "--policy", metavar="NAME", nargs="+", default=[], help="the same, for the adaptive tasks"
    )
    run.add_argument("--pipe", metavar="COMMAND", help="or a program that enters those by JSON")
    run.add_argument("--name", help="that program's, on the board")
    run.add_argument(
        "--seconds", type=float, default=600.0, help="the longest that it may take for an instance"
    )
    run.add_argument("--config-dir", metavar="DIR", help="the folder of a plug-in's config")
    export = job("export", "write each instance's model and data, and a blank answers.csv")
    export.add_argument("folder", metavar="DIR")
    export.add_argument("--force", action="store_true", help="overwrite answers.csv")
    score = job("score", "add a method's answers to a board")
    score.add_argument("answers", metavar="ANSWERS", help="the answers.csv that was filled in")
    score.add_argument("--name", required=True, help="the method's, on the board")
    score.add_argument("--tier", choices=TIERS, help="default: the export's beside it, or full")
    for each in (listing, run, export):
        each.add_argument(
            "--tasks",
            metavar="NAME",
            nargs="+",
            default=None if each is run else ["all"],
            help="tasks or ladders, or the tracks all, ladders and adaptive",
        )
    for each in (run, export, score):
        each.add_argument(
            "--seed", type=_seed, default=0, help="of other instances; a long one is a secret round"
        )
    for each in (run, export):
        each.add_argument("--tier", choices=TIERS, default="full", help="quick has few instances")
    for each in (run, score):
        each.add_argument("--out", metavar="DIR", required=True, help="the board's run folder")
    return top


def _seed(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,99}", text):
        raise argparse.ArgumentTypeError("give a whole number from 0, of up to 99 digits")
    return int(text)


def _list(a: argparse.Namespace) -> None:
    shown = ("name", "version", "kind", "about", "instances", "noise", "track")
    rows = [{key: getattr(task, key) for key in shown} for task in tasks_named(a.tasks)]
    if a.json:
        print(json.dumps(rows, indent=2))
        return
    for row in rows:
        size = f"{row['noise']}; {row['instances']['full']} instances"
        print(f"{row['name']:<18}{row['kind']:<15}{row['about']} ({size})")
    if a.tasks == ["all"]:
        print(
            "There are two more tracks: add --tasks ladders, or --tasks adaptive.", file=sys.stderr
        )


def _run(a: argparse.Namespace, keys: list[str]) -> None:
    from hamid_jax.cli.sweep import sweep_command

    estimators, policies = _names("estimator", a.estimator), _names("policy", a.policy)
    if a.pipe:
        policies.append(_offer_pipe(a.pipe, a.name, a.seconds))
    elif a.name:
        raise InputError("--name is that of a program behind --pipe; add that, or leave it out")
    if not (estimators or policies):
        raise InputError("name a method with --estimator, or for adaptive tasks --policy or --pipe")
    tasks = tasks_named(a.tasks or ["all"] * bool(estimators) + ["adaptive"] * bool(policies))
    words = ["-m", f"task={','.join(task.name for task in tasks)}", f"tier={a.tier}"]
    words += [f"out={a.out}", f"estimator=[{','.join(estimators)}]"]
    words += [f"policy=[{','.join(policies)}]"] * bool(policies) + [f"seed={a.seed}"] * bool(a.seed)
    # One job for each core, unless the user chooses a launcher.
    if len(tasks) > 1 and not any(key.startswith("hydra/launcher=") for key in keys):
        words.append("hydra/launcher=local")
    sweep_command([*words, *keys, *(["--config-dir", a.config_dir] if a.config_dir else [])])


def _names(group: str, given: list[str]) -> list[str]:
    built_in, names = sorted(path.stem for path in (config_folder() / group).glob("*.yaml")), []
    for name in given:
        if not (PLUG_IN.fullmatch(name) or re.fullmatch(r"[\w-]+", name)):
            raise InputError(f"{name!r} is no {group}'s name; write all, or MODULE.FUNCTION")
        names += built_in if name == "all" else [name]
    return list(dict.fromkeys(names))


def _offer_pipe(command: str, name: str | None, seconds: float) -> str:
    """Returns its option in the group `policy`."""
    from hamid_jax.cli.sweep.plug_ins import offer

    if not (name and re.fullmatch(r"\w[\w-]{0,59}", name)):
        raise InputError("--pipe needs a --name of letters, digits and hyphens for the board")
    if name in _names("policy", ["all"]):
        raise InputError(f"{name} is a built-in policy; give your program another --name")
    try:
        program, *_ = shlex.split(command)
    except ValueError as error:
        raise InputError(f"--pipe {command!r} is no command ({error}); check its quotes") from None
    if not shutil.which(program):
        raise InputError(f"--pipe names the program {program!r}, which is not found here")
    config = {"_target_": _PIPE, "command": command.replace("${", "\\${"), "seconds": seconds}
    offer("policy", "pipe", {name: config})
    return "pipe"


def _export(a: argparse.Namespace) -> None:
    process.configure_jax()
    from hamid_jax.api.suite import export

    count = export(a.folder, a.tasks, a.tier, a.force, a.seed)
    if 0 < a.seed < 10 ** (_FEWEST_SECRET_DIGITS - 1):
        print(
            f"hamid: a seed of under {_FEWEST_SECRET_DIGITS} digits can be guessed from the data",
            file=sys.stderr,
        )
    print(f"wrote {count} instances to {a.folder}; fill in its answers.csv, and score that")


def _score(a: argparse.Namespace) -> None:
    process.configure_jax()
    from hamid_jax.api.suite import score
    from hamid_jax.cli.terminal import print_board

    board, faults = score(a.answers, a.name, a.out, a.tier, a.seed)
    print_board(board, a.out)
    for fault in faults:
        print(f"hamid: {fault}", file=sys.stderr)
