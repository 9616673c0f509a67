"""The commands and their flags, except for `hamid sweep`, whose keys are Hydra's."""

import argparse
from typing import NoReturn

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
    for each in (template, simulate, identify):
        each.add_argument("--force", action="store_true", help="overwrite FILE")
    for each in (identify, check):
        each.add_argument("--json", action="store_true", help="print JSON")

    command("sweep", "benchmark estimators on simulated traces")
    command("suite", "run the standard benchmark, or enter a method of your own")
    report = command("report", "rebuild a run folder's tables and figures")
    report.add_argument("folder", metavar="DIR", help="the `out` of a sweep")
    report.add_argument("--details", action="store_true", help="print every parameter's row")
    compare = command(
        "compare", "exit with 1 if one sweep's results are significantly worse than another's"
    )
    compare.add_argument("old", metavar="OLD", help="the run folder to compare with")
    compare.add_argument("new", metavar="NEW", help="the run folder to judge")
    command("doctor", "name the devices, PHCpack and Slurm, and try each kind of device")
    return top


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
        type=float,
        help="values are means of N shots, which are binomial unless --noise says otherwise",
    )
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
    add("--plot", metavar="FILE", help="draw the fit to a .png, .pdf or .svg")


def joined(argv: list[str]) -> list[str]:
    """argparse would take the value of `--rows -5:` for a flag."""
    words = list(argv)
    while "--rows" in words[:-1]:
        at = words.index("--rows")
        words[at : at + 2] = [f"--rows={words[at + 1]}"]
    return words


def scans(flags: list[str]) -> dict[str, list[float]]:
    """From the values of `--setting`."""
    found = {}
    for flag in flags:
        name, _, text = flag.rpartition("=")
        try:
            if ":" in text:
                first, last, count = map(float, text.split(":"))
                found[name] = [
                    first + (last - first) * k / (count - 1) for k in range(int(min(count, 1e6)))
                ]
            else:
                found[name] = [float(word) for word in text.split(",")]
        except (ValueError, ZeroDivisionError):
            raise InputError(
                f"--setting {flag}: write NAME=1,2,5 or NAME=FIRST:LAST:COUNT"
            ) from None
    return found
