"""The suite by files, for a method in any language."""

import json
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from hamid_jax.api.runs import rebuild_board
from hamid_jax.device.fallback import run_on
from hamid_jax.errors import InputError, cannot_write
from hamid_jax.files import write_atomically
from hamid_jax.io.long.write import counts_table
from hamid_jax.io.record import Trace
from hamid_jax.io.write import write_columns, write_trace
from hamid_jax.model.writing import as_yaml
from hamid_jax.study.choice import Choice
from hamid_jax.study.plan import task_cell
from hamid_jax.study.register import register
from hamid_jax.study.settings import RESERVED_NAMES, Settings
from hamid_jax.study.store import Store
from hamid_jax.study.suite.answers import COLUMNS, Answers, exported_facts, read_answers
from hamid_jax.study.suite.board import Board
from hamid_jax.study.suite.instances import instances_of
from hamid_jax.study.suite.trials import TaskTrials
from hamid_jax.study.task import Task, check_tier, tasks_named

_LONGEST_NAME = 60


def export(folder: str, names: Sequence[str], tier: str, force: bool, seed: int = 0) -> int:
    """Returns the number of instances. No file holds the seed."""
    tasks, answers = tasks_named(names), Path(folder, "answers.csv")
    for task in (each for each in tasks if each.allowed):
        raise InputError(f"{task.name} has no data until they are chosen; enter it with --pipe")
    if answers.exists() and not force:
        raise InputError(f"{answers} exists; choose another folder, or add --force to blank it")
    rows = [",".join(COLUMNS)]
    try:
        for task in tasks:
            count = task.instances[check_tier(tier)]
            write = partial(_export_task, task, tier, seed, Path(folder, task.name))
            parameters = run_on("auto", write)
            rows += [f"{task.name},{k},{name},,,," for k in range(count) for name in parameters]
        write_atomically(answers, "\n".join(rows) + "\n")
    except OSError as error:
        raise cannot_write(folder, error) from None
    return sum(task.instances[tier] for task in tasks)


def _export_task(task: Task, tier: str, seed: int, folder: Path) -> tuple[str, ...]:
    """Returns the parameters' names."""
    instances, count = instances_of(task, seed), task.instances[tier]
    model, problem = instances.model, instances.problem
    noise = {"shots": task.shots} if task.shots else {"sigma": task.sigma}
    about = {key: getattr(task, key) for key in ("name", "version", "kind", "about")}
    about |= {"tier": tier, "instances": count, **noise, "parameters": problem.names}
    about["checksum"] = instances[0].checksum_of_data
    for key, bounds in (("lower", problem.lower), ("upper", problem.upper)):
        about[key] = [bound if np.isfinite(bound) else None for bound in bounds.tolist()]
    write_atomically(folder / "task.json", json.dumps(about, indent=1) + "\n")
    text = as_yaml(problem.model, f"The task {task.name}, version {task.version}.")
    for k in range(count):
        instance, path = instances[k], folder / str(k) / "trace.csv"
        write_atomically(path.with_name("model.yaml"), text)
        trace = Trace(problem.times, instance.values, problem.channels, settings=problem.settings)
        if instance.counts is None:
            write_trace(path, trace)
        else:
            columns = counts_table(model, trace, instance.counts)
            write_columns(path, list(columns), list(columns.values()))
    return problem.names


def from_a_file(_problem: object) -> None:
    """Stands for the estimator of a cell whose answers were scored."""


def score(
    path: str, name: str, out: str, tier: str | None = None, seed: int = 0
) -> tuple[Board, list[str]]:
    """The board, and what was wrong with the answers. They replace any of the same name."""
    check_name(name)
    answered, faults = read_answers(Path(path), tier)
    for answers in answered:
        run_on("auto", partial(_check_seed, answers.task, Path(path).parent, seed))
    for answers in answered:
        run_on("auto", partial(_store, answers, name, out, seed))
    return rebuild_board(out), faults


def check_name(name: str) -> None:
    if not (name.strip() and name.isprintable() and len(name) <= _LONGEST_NAME):
        raise InputError(f"--name is {name!r}; give 1 to {_LONGEST_NAME} printable characters")
    if name in RESERVED_NAMES:
        raise InputError(f"{name} is a built-in estimator; give your method another --name")


def _check_seed(task: Task, export: Path, seed: int) -> None:
    """Against the export beside the answers, if there is one."""
    checksum = exported_facts(export / task.name).get("checksum")
    if checksum not in (None, instances_of(task, seed)[0].checksum_of_data):
        raise InputError(
            f"{export / task.name} was exported with another seed; give `score` the same --seed"
        )


def _store(answers: Answers, name: str, out: str, seed: int) -> None:
    task, count = answers.task, len(answers.attempts)
    cell = task_cell(task, Choice(name, from_a_file, {}), answers.tier, seed)
    trials = TaskTrials(cell)
    table = trials.table(np.arange(count), answers.attempts, timed=False)
    register(Settings(task=task.name, tier=answers.tier, out=out, seed=seed), [cell])
    stored = Store.open(Path(out)).cell(cell.key)
    try:
        earlier = [*stored.folder.glob("trials-*"), *stored.folder.glob("request-*")]
        stored.write("facts", trials.facts())
        kept = [stored.folder / f"request-{count}.json"]
        if answers.applies:
            kept.append(stored.save(table, {"versions": {}, "device": "elsewhere"}))
        else:
            stored.write("stop", {"state": "unsupported", "reason": "its answers say so"})
        for old in set(earlier) - set(kept):
            old.unlink()
    except OSError as error:
        raise cannot_write(out, error) from None
