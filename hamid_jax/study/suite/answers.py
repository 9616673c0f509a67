"""Reading a method's answers. Whatever is wrong with a row costs its instance, and no other."""

import csv
import io
import json
import math
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hamid_jax import limits
from hamid_jax.errors import InputError, suggest
from hamid_jax.fit.verdict import OK
from hamid_jax.study.suite.attempts import Attempt
from hamid_jax.study.suite.instances import instances_of
from hamid_jax.study.task import TIERS, Task, all_tasks

COLUMNS = ("task", "instance", "parameter", "value", "stderr", "status", "seconds")
_NEEDED = COLUMNS[:4]
_UNSUPPORTED = "unsupported"  # as the status of all a task's rows: the method does not apply
# As languages write a number that is not there.
_BLANK = ("", "na", "n/a", "nan", "null", "none", "missing")
_MOST_NAMED = 5  # faults of one kind in one task
_LONGEST_STATUS = 40

Row = dict[str, str]  # with its `line`


@dataclass(frozen=True)
class Answers:
    task: Task
    tier: str
    attempts: list[Attempt]  # a faulty instance has no values, and its fault as its status
    applies: bool


class _Fault(Exception):
    """With its kind, and where it is."""


def read_answers(path: Path, tier: str | None = None) -> tuple[list[Answers], list[str]]:
    """Those of each task that the file names, and a sentence for each kind of fault in each."""
    faults: dict[str, list[str]] = defaultdict(list)
    by_task: dict[str, list[Row]] = defaultdict(list)
    rows, unknown = _rows(path)
    if unknown:
        faults["columns that mean nothing here were left out"] = [f"{n[:30]!r}" for n in unknown]
    for row in rows:
        if row["task"] in all_tasks() and not all_tasks()[row["task"]].allowed:
            by_task[row["task"]].append(row)
        else:
            faults["rows of no task were left out"].append(
                f"line {row['line']} ({row['task'][:30]!r})"
            )
    if not by_task:
        cure = "fill in the file of `hamid suite export`"
        if rows:
            cure = f"for {rows[0]['task'][:30]!r}, {suggest(rows[0]['task'], all_tasks())}"
        raise InputError(f"{path} answers no task; {cure}")
    found = [
        _answers(all_tasks()[name], tier or _exported_tier(path.parent / name), own, faults)
        for name, own in by_task.items()
    ]
    return found, [
        f"{what}: {', '.join(places[:_MOST_NAMED])}"
        + (f" and {len(places) - _MOST_NAMED} more" if len(places) > _MOST_NAMED else "")
        for what, places in faults.items()
    ]


def exported_facts(folder: Path) -> dict[str, Any]:
    """The content of its `task.json`; empty if that cannot be read."""
    try:
        return dict(json.loads((folder / "task.json").read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def _exported_tier(folder: Path) -> str:
    """Full, unless the export beside the answers says otherwise."""
    tier = exported_facts(folder).get("tier")
    return tier if tier in TIERS else "full"


def _rows(path: Path) -> tuple[list[Row], list[str]]:
    """With the names of any other columns."""
    try:
        if path.stat().st_size > limits.TRACE_FILE_BYTES:
            raise InputError(f"{path} is larger than all answers together; name the answers.csv")
        content = path.read_bytes()
        is_wide = content[:2] in (b"\xff\xfe", b"\xfe\xff")
        text = content.decode("utf-16" if is_wide else "utf-8-sig", "replace")
        delimiter = max(",;\t", key=text.lstrip()[:100].count)
        reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter)
        lines = [
            (reader.line_num, [f.strip() for f in row]) for row in reader if "".join(row).strip()
        ]
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the name") from None
    except csv.Error as error:
        raise InputError(
            f"{path}: no CSV file ({error}); look for a stray quotation mark"
        ) from None
    header = [name.lower() for name in lines[0][1]] if lines else []
    for name in COLUMNS:
        if header.count(name) > 1 or (name in _NEEDED and name not in header):
            how = "two columns" if name in header else "no column"
            raise InputError(f"{path} has {how} {name!r}; it must begin with {','.join(COLUMNS)}")
    rows = [
        dict.fromkeys(COLUMNS, "")
        | dict(zip(header, fields, strict=False))
        | {"line": str(line), "beyond": "".join(fields[len(header) :])}
        for line, fields in lines[1:]
    ]
    return rows, [name for name in header if name and name not in COLUMNS]


def _answers(task: Task, tier: str, rows: list[Row], faults: dict[str, list[str]]) -> Answers:
    count = task.instances[tier]
    names = [each.name for each in instances_of(task).model.parameters]
    by_instance: dict[int, list[Row]] = defaultdict(list)
    for row in rows:
        try:
            by_instance[range(count).index(float(row["instance"]))].append(row)  # type: ignore[arg-type]
        except ValueError:
            place = f"line {row['line']} ({row['instance'][:30]!r})"
            faults[f"{task.name}: rows of no instance (0 to {count - 1}) were left out"].append(
                place
            )
    applies = {row["status"].lower() for row in rows} != {_UNSUPPORTED}
    values, stderr = np.full((2, count, len(names)), np.nan)
    seconds, status = np.full(count, np.nan), [OK] * count
    for k in range(count * applies):
        try:
            values[k], stderr[k], status[k], seconds[k] = _instance(by_instance[k], names)
        except _Fault as fault:
            status[k], where = fault.args
            faults[f"{task.name}: {status[k]} answers count as unsolved"].append(
                f"instance {k}{where}"
            )
    attempts = [Attempt(*each) for each in zip(values, stderr, status, seconds, strict=True)]
    return Answers(task, tier, attempts, applies)


def _instance(rows: list[Row], names: list[str]) -> tuple[list[float], list[float], str, float]:
    """Its values, their errors, its status and its seconds."""
    by_name: dict[str, Row] = {}
    for row in rows:
        name, where = row["parameter"], f" (line {row['line']}"
        if name not in names:
            raise _Fault("malformed", f"{where}: {name[:30]!r}; {suggest(name, names)})")
        if name in by_name:
            raise _Fault("repeated", f"{where}: {name})")
        if row["beyond"]:
            raise _Fault("malformed", f"{where}: too many fields)")
        by_name[name] = row
    values = [_number(by_name[name], "value") if name in by_name else math.nan for name in names]
    if lacking := [name for name, value in zip(names, values, strict=True) if math.isnan(value)]:
        raise _Fault("missing", (f" ({lacking[0]})" if len(lacking) < len(names) else ""))
    stderr = [_number(by_name[name], "stderr") for name in names]
    seconds = max(
        (x for row in rows if not math.isnan(x := _number(row, "seconds"))), default=math.nan
    )
    flags = [
        row["status"][:_LONGEST_STATUS] for row in rows if row["status"].lower() not in ("", OK)
    ]
    return values, stderr, flags[0] if flags else OK, seconds


def _number(row: Row, column: str) -> float:
    """NaN for a blank. Only a standard error may be infinite, and only a value negative."""
    text = row[column]
    if text.lower() in _BLANK:
        return math.nan
    try:
        number = float(text.replace(",", ".").replace("−", "-"))
    except ValueError:
        number = math.nan
    if (column == "value" or number >= 0) and (column == "stderr" or math.isfinite(number)):
        return number
    raise _Fault("malformed", f" (line {row['line']}: the {column} {text[:30]!r})")
