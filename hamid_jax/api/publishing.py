"""Figures and tables for a paper, from what a sweep or the suite has stored."""

import inspect
import re
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from hamid_jax.api.runs import is_board
from hamid_jax.errors import InputError, at_key, suggest
from hamid_jax.files import typed_text, write_for_user
from hamid_jax.model.yaml_file import read_yaml
from hamid_jax.report.chosen.arrangement import arranged
from hamid_jax.report.chosen.quantities import Quantities, quantities_of
from hamid_jax.report.chosen.table import FORMATS, Table
from hamid_jax.study.columns import COLUMNS
from hamid_jax.study.store import Store
from hamid_jax.study.suite.board import board_of
from hamid_jax.study.suite.results import results_of
from hamid_jax.study.summary import summarise

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Run = str | PathLike[str] | pd.DataFrame | Sequence[str | PathLike[str] | pd.DataFrame]
Names = str | Sequence[str] | None

_PICTURES = ("pdf", "png", "svg")
_FLAGS = ("logx", "logy", "bound")
_TRUTHS = {"true": True, "yes": True, "false": False, "no": False}  # a file's values come as text
_TEXTS = ("options", "defect", "truth_file", "plan", "policy", "loop", "label", "unit")


def plot(
    run: Run,
    *,
    x: str | None = None,
    y: str | None = None,
    series: Names = None,
    panels: Names = None,
    parameters: Names = None,
    where: Mapping[str, Any] | None = None,
    labels: Mapping[str, str] | None = None,
    right: Any = None,
    logx: bool | None = None,
    logy: bool | None = None,
    xlabel: str | None = None,
    ylabel: str | None = None,
    title: str | None = None,
    bound: bool = True,
    width: str | float | None = None,
    height: str | float | None = None,
    style: str | None = None,
    ax: Any = None,
    out: str | PathLike[str] | None = None,
) -> "Figure":
    """Draw one statistic of a sweep or a board, in your matplotlib style, as `hamid plot` does.

    Args:
        run: A run folder or a board, its CSV file or data frame, or a list of those.
        x: The setting on the horizontal axis, such as `sigma`; by default the first that varies.
        y: The statistic, such as `error`, `std`, `rmse`, `coverage` or `flagged`.
        series: The settings that get a line each, such as `estimator` or `parameter`.
        panels: The settings that get a panel each.
        parameters: Those to show, by name; or `worst`, or `median`.
        where: The value, or the list of values, to keep of some settings.
        labels: Your own text for any parameter, estimator, setting or statistic. It may be TeX.
        right: When a trial counts as right, in place of the sweep's own key `right`.
        logx: Whether the horizontal axis is logarithmic; by default, if it spans a wide range.
        logy: The same for the vertical axis.
        xlabel: The horizontal axis's label.
        ylabel: The vertical axis's label.
        title: A title; by default there is none.
        bound: Whether to draw the Cramér–Rao bound beside a standard deviation or an rms error.
        width: `single` or `double`, for a journal's columns; or inches, or such as `8.6cm`.
        height: Inches, or such as `6cm`.
        style: The name or the file of a matplotlib style.
        ax: Your own axes to draw on, one for each panel.
        out: A `.pdf`, `.png` or `.svg` file to write.

    Returns:
        matplotlib's figure.

    Raises:
        InputError: If the run cannot be read, or has no such rows.

    Example:
        >>> import hamid_jax
        >>> keys = {"estimator": "spectral", "n": 2, "sigma": [0.02, 0.05], "figures": False}
        >>> summary = hamid_jax.sweep("runs/two", trials=20, **keys)
        >>> hamid_jax.plot("runs/two", y="std", out="std.pdf").axes[0].get_ylabel()
        'standard deviation'
    """
    # Importing matplotlib takes longer than writing a table.
    from hamid_jax.report.chosen.figure import Looks, new_figure, onto_axes, users_style
    from hamid_jax.report.sheet import render

    kind = out and _ending(out, _PICTURES)
    for key, flag in zip(_FLAGS, (logx, logy, bound), strict=True):
        if not isinstance(flag, bool | None):
            raise InputError(f"{key} is {flag!r}; give true or false")
    places = {"x": x, "y": y, "series": series, "panels": panels, "parameters": parameters}
    arrangement = arranged(_quantities(run, right), where=where, labels=labels, **places)  # type: ignore[arg-type]
    looks = Looks(logx, logy, xlabel, ylabel, title, bound)
    with users_style(style):
        if ax is None:
            figure = new_figure(arrangement, looks, width, height)
        else:
            figure = onto_axes(arrangement, looks, ax)
        if out and kind:
            try:
                content = render(figure, kind)
            except (ValueError, RuntimeError) as error:
                cause = " ".join(str(error).split())[:200]
                raise InputError(f"a label cannot be typeset ({cause}); correct its TeX") from None
            write_for_user(Path(out), content)
    return figure


def table(
    run: Run,
    *,
    x: str | None = None,
    y: Names = None,
    series: Names = None,
    panels: Names = None,
    parameters: Names = None,
    where: Mapping[str, Any] | None = None,
    labels: Mapping[str, str] | None = None,
    right: Any = None,
    caption: str | None = None,
    label: str | None = None,
    format: str | None = None,
    out: str | PathLike[str] | None = None,
) -> str:
    """Make a short table of a sweep or a board, with its errors rounded, as `hamid table` does.

    Args:
        run: A run folder or a board, its CSV file or data frame, or a list of those.
        x: The setting that gets a row for each value; by default the first that varies.
        y: The statistic, or a list of them.
        series: The settings that get a column for each value.
        panels: The settings that get a block of rows for each value.
        parameters: Those to show, by name; or `worst`, or `median`.
        where: The value, or the list of values, to keep of some settings.
        labels: Your own text for any parameter, estimator, setting or statistic. It may be TeX.
        right: When a trial counts as right, in place of the sweep's own key `right`.
        caption: Your caption. With a caption or a label, the `tabular` comes inside a `table`.
        label: LaTeX's label, such as `tab:noise`.
        format: `latex`, `markdown` or `csv`; by default that of `out`, or else Markdown.
        out: A `.tex`, `.md` or `.csv` file to write.

    Returns:
        The table's text.

    Raises:
        InputError: If the run cannot be read, or has no such rows.

    Example:
        >>> import hamid_jax
        >>> keys = {"estimator": "spectral", "n": 2, "sigma": [0.02, 0.05], "figures": False}
        >>> summary = hamid_jax.sweep("runs/two", trials=20, **keys)
        >>> hamid_jax.table("runs/two", y="std").splitlines()[0]
        '| σ | ω₁ | ω₂ | δ₁ |'
    """
    format = format or (FORMATS[_ending(out, tuple(FORMATS))] if out else "markdown")
    format = FORMATS.get(format, format)
    if format not in FORMATS.values():
        raise InputError(f"format is {format!r}; choose from {', '.join(FORMATS.values())}")
    if label and not re.fullmatch(r"[\w:.-]+", str(label)):
        raise InputError(f"label is {label!r}; give letters and digits, such as tab:noise")
    if out and any(_is_source(Path(out), each) for each in _listed(run)):
        raise InputError(f"{out} is the table that is read; choose another file")
    places = {"x": x, "y": y, "series": series, "panels": panels, "parameters": parameters}
    found = Table(arranged(_quantities(run, right), where=where, labels=labels, **places))  # type: ignore[arg-type]
    if format == "latex":
        text = found.as_latex(caption, label)
    else:
        text = found.as_csv() if format == "csv" else found.as_markdown(caption)
    if out:
        write_for_user(Path(out), text)
    return text


def regenerate(file: str | PathLike[str]) -> list[Path]:
    """Make all the figures and tables that a YAML file lists, as `hamid plot FILE` does.

    Args:
        file: It maps each file to write to the arguments of `plot` or `table`. Those under the key
            `all` go to every entry that can take them. Paths start at the file's own folder.

    Returns:
        The files that were written.

    Raises:
        InputError: If an entry cannot be made. The message names it, and earlier ones are kept.

    Example:
        >>> import hamid_jax, pathlib
        >>> keys = {"estimator": "spectral", "n": 2, "sigma": [0.02, 0.05], "figures": False}
        >>> summary = hamid_jax.sweep("runs/two", trials=20, **keys)
        >>> choices = "{all: {run: runs/two}, std.pdf: {y: std}, std.tex: {y: std}}"
        >>> _ = pathlib.Path("paper.yaml").write_text(choices)
        >>> [path.name for path in hamid_jax.regenerate("paper.yaml")]
        ['std.pdf', 'std.tex']
    """
    entries, folder, written = _entries(Path(file)), Path(file).parent, []
    shared = entries.pop("all", {})
    for name, own in entries.items():
        with at_key(f"{file}, {name}"):
            function = plot if _ending(name, (*_PICTURES, *FORMATS)) in _PICTURES else table
            known = _keys_of(function)
            for key in own.keys() - set(known):
                raise InputError(f"unknown key {key!r}; {suggest(str(key), known)}")
            chosen = {key: value for key, value in shared.items() if key in known} | own
            chosen |= {
                k: _TRUTHS.get(str(chosen[k]).lower(), chosen[k]) for k in _FLAGS if k in chosen
            }
            if "run" not in chosen:
                raise InputError("it names no `run`; add that here, or under `all`")
            chosen["run"] = [folder / str(each) for each in _listed(chosen["run"])]
            if "style" in chosen and (folder / str(chosen["style"])).is_file():
                chosen["style"] = str(folder / chosen["style"])
            function(**chosen, out=folder / name)
        written.append(folder / name)
    return written


def _keys_of(function: Any) -> list[str]:
    return [key for key in inspect.signature(function).parameters if key not in ("ax", "out")]


def _entries(file: Path) -> dict[str, dict[str, Any]]:
    with at_key(str(file)):
        entries = read_yaml(file)
    if not (isinstance(entries, dict) and entries.keys() - {"all"}):
        raise InputError(f"{file} lists nothing; write an entry like `std.pdf: {{run: runs/a}}`")
    for name, own in entries.items():
        if not isinstance(own, dict | None):
            raise InputError(f"{file}, {name}: give a map of choices, such as {{y: std}}")
    known = [*_keys_of(plot), *_keys_of(table)]
    for key in (entries.get("all") or {}).keys() - set(known):
        raise InputError(f"{file}, all: unknown key {key!r}; {suggest(str(key), known)}")
    return {str(name): own or {} for name, own in entries.items()}


def _ending(path: str | PathLike[str], known: Sequence[str]) -> str:
    if (kind := Path(path).suffix.lower().removeprefix(".")) not in known:
        endings = ", ".join(f".{each}" for each in known)
        raise InputError(f"cannot tell the format from {Path(path).name!r}; use one of {endings}")
    return kind


def _listed(run: Any) -> list[Any]:
    return list(run) if isinstance(run, list | tuple) else [run]


def _is_source(out: Path, run: Any) -> bool:
    if isinstance(run, pd.DataFrame):
        return False
    sources = (Path(run), Path(run, "summary.csv"), Path(run, "leaderboard.csv"))
    return out.resolve() in [each.resolve() for each in sources]


def _quantities(run: Run, right: Any) -> Quantities:
    tables = [_table_of(each, right) for each in _listed(run)]
    if len({"task" in each for each in tables}) != 1:
        raise InputError("give one or more run folders, or boards, and not both kinds")
    whole = pd.concat(tables, ignore_index=True)
    if "task" in whole:
        return quantities_of(whole.drop_duplicates(["estimator", "task"], keep="last"))
    return quantities_of(whole.drop_duplicates(["cell", "parameter"], keep="last"))


def _table_of(run: Any, right: Any) -> pd.DataFrame:
    """From the stored trials, or else from a table that was kept without them."""
    if not isinstance(run, pd.DataFrame):
        kept = [Path(run), Path(run, "summary.csv"), Path(run, "leaderboard.csv")]
        file = next((each for each in kept if each.is_file()), None)
        if file is None or Path(run, "run.json").exists():
            store = Store.open(Path(run))
            if is_board(run):
                return board_of(results_of(store)).leaderboard
            return summarise(store, right).table
        try:
            run = pd.read_csv(file).map(lambda x: typed_text(x) if isinstance(x, str) else x)
        except (OSError, ValueError):
            raise InputError(f"{file} is no table; name a run folder, or its summary.csv") from None
    if right is not None:
        raise InputError("right needs the stored trials; name the run folder, and not its table")
    if {"task", "estimator", "instances"} <= set(run):
        return run
    if not {"estimator", "parameter", "trials", "rmse", "cell"} <= set(run):
        raise InputError("that table is neither a summary.csv nor a leaderboard.csv; name one")
    found = run.reindex(columns=list(dict.fromkeys([*COLUMNS, *run])))
    return found.astype(dict.fromkeys(_TEXTS, object)).fillna(dict.fromkeys(_TEXTS, ""))
