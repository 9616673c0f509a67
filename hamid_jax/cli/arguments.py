"""The commands and their flags, except for `hamid sweep`, whose keys are Hydra's."""

import argparse
from typing import NoReturn

from hamid_jax.cli import publishing
from hamid_jax.errors import InputError


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def parser() -> argparse.ArgumentParser:
    top = Parser(
        prog="hamid", description="Hamiltonian identification from measurement time traces."
    )
    top.add_argument("--version", action="store_true", help="print the version")
    commands = top.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text, allow_abbrev=False)

    template = command("template", "write a commented copy of a common model, or list them")
    template.add_argument(
        "name", metavar="NAME", nargs="?", help="such as ramsey; none lists them all"
    )
    template.add_argument("--out", metavar="FILE", help="the file to write, in place of printing")
    identify = command("identify", "estimate parameters from measured files")
    _add_identify_flags(identify)

    check = command("check", "tell what an experiment can identify, and how to sample it")
    simulate = command("simulate", "write a trace from a model's values")
    for each, shots in ((check, "all shots of an observable"), (simulate, "shots for each value")):
        each.add_argument("model", metavar="MODEL", help="the model file")
        each.add_argument("--dt", type=float, help="the sampling period")
        each.add_argument("--samples", type=float, help="the number of times")
        each.add_argument("--times", metavar="VALUES", help="as 1,2,5 or as FIRST:LAST:COUNT")
        each.add_argument("--plan", metavar="FILE", help="a plan, which has its own rows and shots")
        each.add_argument("--sigma", type=float, help="the deviation of Gaussian noise")
        each.add_argument("--shots", type=float, help=f"{shots}, in place of --sigma")
        each.add_argument(
            "--setting",
            metavar="NAME=VALUES",
            action="append",
            default=[],
            help="a setting's values, as 1,2,5 or as FIRST:LAST:COUNT; repeat for each setting",
        )
    simulate.add_argument("--seed", type=int, default=0, help="the noise's seed (default 0)")
    simulate.add_argument("--long", action="store_true", help="write a long table of means")
    simulate.add_argument("--out", metavar="FILE", required=True, help="the file to write")
    design = command("design", "choose what to measure, for a budget of shots or of time")
    _add_design_flags(design)
    predict = command("predict", "what a saved result predicts, with errors")
    predict.add_argument("result", metavar="RESULT", help="a file from `hamid identify --save`")
    predict.add_argument("--times", metavar="VALUES", help="as 1,2,5 or as FIRST:LAST:COUNT")
    predict.add_argument(
        "--setting", metavar="NAME=VALUES", action="append", default=[], help="likewise"
    )
    predict.add_argument("--experiments", metavar="FILE", help="a YAML file with `experiments`")
    predict.add_argument("--no-readout", action="store_true", help="leave the `readout` out")
    predict.add_argument("--out", metavar="FILE", help="the file to write, in place of printing")
    rank = command("rank", "compare saved fits of different models to the same data")
    rank.add_argument("result", metavar="RESULT", nargs="+", help="files from `identify --save`")
    for each in (template, simulate, design, identify, predict):
        each.add_argument("--force", action="store_true", help="overwrite FILE")
    for each in (identify, check, design, rank):
        each.add_argument("--json", action="store_true", help="print JSON")

    command("sweep", "benchmark estimators on simulated traces")
    command("suite", "run the standard benchmark, or enter a method of your own")
    report = command("report", "rebuild a run folder's tables and figures")
    report.add_argument("folder", metavar="DIR", help="the `out` of a sweep")
    report.add_argument("--details", action="store_true", help="print every parameter's row")
    publishing.add_right(report)
    publishing.add_flags(
        command("plot", "draw a figure for a paper from a run folder or a board"),
        command("table", "make a short table of one, as LaTeX, Markdown or CSV"),
    )
    compare = command(
        "compare", "exit with 1 if one sweep's results are significantly worse than another's"
    )
    compare.add_argument("old", metavar="OLD", help="the run folder to compare with")
    compare.add_argument("new", metavar="NEW", help="the run folder to judge")
    command("doctor", "name the devices, PHCpack and Slurm, and try each kind of device")
    return top


def _add_design_flags(design: argparse.ArgumentParser) -> None:
    add = design.add_argument
    add("model", metavar="MODEL", help="the model file, whose `controls` say what may be chosen")
    add("--shots", metavar="N", type=float, help="a budget of shots")
    add("--budget", metavar="TIME", type=float, help="a budget of laboratory time")
    add(
        "--precision",
        metavar="NAME=ERROR",
        action="extend",
        nargs="+",
        help="errors to reach with the least budget",
    )
    add("--points", metavar="K", type=float, help="the most rows")
    add("--target", metavar="NAME", action="append", help="what matters; repeat it for each")
    add("--prior", metavar="RESULT", help="an earlier result, in place of the model's own prior")
    add("--drift", metavar="NAME=SIZE", action="append", help="widen a prior by this deviation")
    add("--data", metavar="FILE", nargs="+", help="all data so far; the plan is the next batch")
    add("--out", metavar="FILE", help="the plan's file, in place of printing its rows")
    add("--plot", metavar="FILE", help="draw the plan to a .png, .pdf or .svg")


def _add_identify_flags(identify: argparse.ArgumentParser) -> None:
    add = identify.add_argument
    add(
        "trace",
        metavar="TRACE",
        nargs="+",
        help="text, .npy, .npz, .mat, .xlsx, HDF5 or Parquet; several make one fit",
    )
    add("--model", required=True, help="the model file")
    add("--each", action="store_true", help="make one fit for each file")
    add("--dt", type=float, help="the sampling period, if no column is time")
    add("--time", metavar="COLUMN", help="the time column, if not the first")
    add(
        "--column",
        metavar="NAME=SOURCE",
        action="append",
        default=[],
        help="where a channel is: a column, an array or array/field",
    )
    add("--rows", metavar="A:B", help="the rows to use, as a Python slice, such as :-2")
    add(
        "--errors",
        metavar="COLUMN",
        action="append",
        help="weight by this column of standard deviations; repeat for each observable",
    )
    add(
        "--shots",
        metavar="N",
        action="append",
        help="values are means of N shots, which are binomial unless --noise says otherwise; "
        "or CHANNEL=N, repeated for each channel",
    )
    add(
        "--prior",
        metavar="RESULT",
        action="append",
        help="an earlier result; with --each, repeat it for each file or give one for all",
    )
    add("--drift", metavar="NAME=SIZE", action="append", help="widen a prior by this deviation")
    add("--start", metavar="RESULT", action="append", help="where to look first; or NAME=VALUE")
    add("--sequential", action="store_true", help="with --each, each fit is the next one's prior")
    add("--when", metavar="LIST", help="with --each, the files' times, as 1,2,5 or Mon,Tue,Fri")
    add("--table", metavar="FILE", help="with --each, write each value against time as CSV")
    add("--save", metavar="FILE", help="save the result as JSON; with --each, a folder of them")
    add(
        "--absolute-errors",
        action="store_true",
        help="the sizes of --errors count, not only their ratios",
    )
    add("--noise", metavar="NAME", help="a sweep's noise whose likelihood to use")
    add("--robust", action="store_true", help="leave glitches out, and list them")
    add("--estimator", metavar="NAME", default="ml", help="ml (default), or another built-in one")
    add("--effort", default="thorough", help="thorough (default), or quick as in a sweep")
    add("--device", default="auto", help="auto (default), cpu or gpu")
    add("--bit-order", metavar="ORDER", help="of counts: site (default; site 1 first) or qiskit")
    add("--write-model", metavar="FILE", help="save the fit as a model file with values")
    add(
        "--plot",
        metavar="FILE",
        help="draw the fit, or with --each the values, to a .png, .pdf or .svg",
    )


def joined(argv: list[str]) -> list[str]:
    """argparse would take the value of `--rows -5:` for a flag."""
    words = list(argv)
    while "--rows" in words[:-1]:
        at = words.index("--rows")
        words[at : at + 2] = [f"--rows={words[at + 1]}"]
    return words


def scans(flags: list[str]) -> dict[str, list[float]]:
    """From the values of `--setting`."""
    pairs = (flag.rpartition("=") for flag in flags)
    return {
        name: listed_numbers(f"--setting {name}={text}", "NAME=", text) for name, _, text in pairs
    }


def times_of(text: str | None) -> list[float] | None:
    return listed_numbers(f"--times {text}", "", text) if text else None


def listed_numbers(flag: str, prefix: str, text: str) -> list[float]:
    try:
        if ":" not in text:
            return [float(word) for word in text.split(",")]
        first, last, count = map(float, text.split(":"))
        return [first + (last - first) * k / (count - 1) for k in range(int(min(count, 1e6)))]
    except (ValueError, ZeroDivisionError):
        raise InputError(f"{flag}: write {prefix}1,2,5 or {prefix}FIRST:LAST:COUNT") from None


def named_numbers(flag: str, texts: list[str] | None) -> dict[str, float] | None:
    """From a flag that is repeated as NAME=NUMBER."""
    found = {}
    for text in texts or ():
        name, _, value = text.rpartition("=")
        try:
            found[name] = float(value)
        except ValueError:
            name = ""
        if not name:
            raise InputError(f"{flag} {text}: write NAME=NUMBER")
    return found or None
