"""`hamid plot` and `hamid table`."""

import argparse
from typing import Any

from hamid_jax.errors import InputError

_LISTS = ("series", "panels", "parameters")
_NOT_CHOICES = ("command", "version", "run", "where", "labels", "right")


def add_flags(plot: argparse.ArgumentParser, table: argparse.ArgumentParser) -> None:
    for each, x, series, panels in (
        (plot, "on the horizontal axis", "a line", "a panel"),
        (table, "that gets a row for each value", "a column", "a block of rows"),
    ):
        add = each.add_argument
        add(
            "run", metavar="RUN", nargs="+", help="run folders or boards; or a YAML file of choices"
        )
        add("--x", metavar="SETTING", help=f"the setting {x}, such as sigma")
        add(
            "--y",
            metavar="STATISTIC",
            nargs="+" if each is table else None,
            help="such as error, std, rmse, coverage or flagged; of a board, score or solved",
        )
        add("--series", metavar="SETTING", nargs="*", help=f"what gets {series} for each value")
        add("--panels", metavar="SETTING", nargs="*", help=f"what gets {panels} for each value")
        add("--parameters", metavar="NAME", nargs="+", help="those to show; or worst, or median")
        several: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
        add(
            "--where",
            metavar="SETTING=VALUES",
            help="keep only these, as sigma=0.01,0.1",
            **several,
        )
        add("--labels", metavar="NAME=TEXT", help="your own text for a name; TeX works", **several)
        add_right(each)
    add, switch = plot.add_argument, argparse.BooleanOptionalAction
    for axis in "xy":
        add(f"--log{axis}", action=switch, help=f"a logarithmic {axis} axis")
        add(f"--{axis}label", metavar="TEXT", help=f"the {axis} axis's label")
    add("--title", metavar="TEXT", help="by default there is none")
    add("--bound", action=switch, help="draw the Cramér–Rao bound, as by default")
    add("--width", help="single or double, for a journal's columns; or such as 8.6cm")
    add("--height", help="such as 6cm")
    add("--style", help="the name or the file of a matplotlib style")
    add("--out", metavar="FILE", help="the .pdf, .png or .svg to write")
    add = table.add_argument
    add("--caption", metavar="TEXT", help="with this or --label, the tabular is inside a table")
    add("--label", help="LaTeX's label, such as tab:noise")
    add("--format", help="latex, markdown or csv; by default that of FILE, or markdown")
    add("--out", metavar="FILE", help="the .tex, .md or .csv to write, in place of printing")


def add_right(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--right",
        metavar="NAME=TOLERANCE",
        nargs="+",
        help="when a trial is right, such as f=0.001 T2=10%%; or one share for all, such as 1%%",
    )


def right_of(words: list[str] | None) -> Any:
    if not words or "=" in "".join(words):
        return _pairs("--right", words) if words else None
    return words[0] if len(words) == 1 else words


def publish_command(a: argparse.Namespace) -> None:
    from hamid_jax.api.publishing import plot, regenerate, table

    chosen = {k: v for k, v in vars(a).items() if v is not None and k not in _NOT_CHOICES}
    where = {name: text.split(",") for name, text in _pairs("--where", a.where).items()}
    maps = {"where": where, "labels": _pairs("--labels", a.labels), "right": right_of(a.right)}
    chosen |= {key: value for key, value in maps.items() if value}
    for key in chosen.keys() & {*_LISTS, *["y"] * (a.command == "table")}:
        chosen[key] = [name for word in chosen[key] for name in word.split(",")]
    if any(run.lower().endswith((".yaml", ".yml")) for run in a.run):
        if chosen:
            raise InputError(f"a file holds all the choices; put {next(iter(chosen))} into it")
        for path in (path for run in a.run for path in regenerate(run)):
            print(f"wrote {path}")
        return
    if a.command == "plot" and not a.out:
        raise InputError("name the figure's file, as in --out figure.pdf")
    made = plot(a.run, **chosen) if a.command == "plot" else table(a.run, **chosen)
    print(f"wrote {a.out}\n" if a.out else made, end="")


def _pairs(flag: str, words: list[str]) -> dict[str, str]:
    for word in (word for word in words if "=" not in word):
        raise InputError(f"{flag} {word}: write NAME=VALUE, and name the run before the flags")
    return dict(word.split("=", 1) for word in words)
