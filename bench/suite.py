"""The suite's upkeep: `freeze` new tasks, `tune` the methods, or `archive` the board."""

import gzip
import itertools
import json
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import pandas as pd

import hamid_jax
from bench.measure import machine, markdown
from bench.timing import users_environment
from bench.workload import ROOT
from hamid_jax.device.placement import on_device
from hamid_jax.machine import usable_cores
from hamid_jax.report.suite.build import write_board
from hamid_jax.study.store import Store
from hamid_jax.study.suite.board import board_of
from hamid_jax.study.suite.instances import instances_of
from hamid_jax.study.suite.results import ARCHIVE, archived, results_of
from hamid_jax.study.task import FOLDER, all_tasks, checksums, tasks_named

_TUNING_SEED = 1  # the suite's own is 0
_GIVEN_UP = 0.1  # a method that passes no more of a rung's instances climbs no further
_KEPT = ROOT / "results" / "suite"
_KEPT_FILES = (
    *("leaderboard.csv", "standings.csv", "ladders.csv", "leaderboard.html"),
    *("figures/standings.png", "figures/ladders.png", "figures/board.png"),
)
# The tasks that each method is tuned on, and the options that are tried.
GRIDS = {
    "derivative": (
        ["cross-resonance", "xxz8", "counts3"],
        {"degree": [2, 3, 4, 5], "slack": [1.05, 1.3]},
    ),
    "ehrenfest": (["cross-resonance", "counts3", "terms3"], {"weight": [1, 2, 3]}),
    "esprit": (["grid6", "late-clock"], {"penalty": [0.0, 0.1, 1.0, 10.0]}),
    "smc": (["chain2", "ramsey", "rabi"], {"particles": [500, 2000], "a": [0.7, 0.9, 0.98]}),
    "scipy-restarts": (["chain3", "chain8", "waveform"], {"growth": [1.3, 1.6, 2.0]}),
    "scipy-de": (["chain3", "cross-resonance", "waveform"], {"population": [4, 8, 15]}),
    "local": (["chain3", "chain8", "ramsey"], {"evaluations": [50, 200, 1000]}),
}


def freeze() -> None:
    """Record the checksums of the tasks that have none. Those that there are stay."""
    found = {}
    with on_device("cpu"):
        for name, task in all_tasks().items():
            drawn = (instances_of(task).drawn(k).checksum for k in range(task.instances["full"]))
            found[name] = " ".join(checksums().get(name) or drawn)
    (FOLDER / "checksums.json").write_text(json.dumps(found, indent=1) + "\n")


def tune(*chosen: str) -> None:
    """Prints each option's median error, in units of a guess's, and its share solved."""
    for name in chosen or GRIDS:
        (tasks, grid), rows = GRIDS[name], []
        for values in itertools.product(*grid.values()):
            options = dict(zip(grid, values, strict=True))
            with tempfile.TemporaryDirectory() as out:
                keys = {"task": tasks, "seed": _TUNING_SEED, "figures": False}
                hamid_jax.sweep(out, estimator={name: options}, **keys)
                found = pd.read_csv(Path(out, "instances.csv")).groupby("task", sort=False)
            each = {t: f"{own.error.median():.3g}, {own.solved.mean():.0%}" for t, own in found}
            rows.append(options | each)
        print(name, markdown(rows), sep="\n", flush=True)


def climb(out: str, ladder: str) -> None:
    """Every estimator, rung by rung, until it does not apply or passes next to nothing."""
    climbing = sorted(path.stem for path in (ROOT / "conf" / "estimator").glob("*.yaml"))
    for task in tasks_named(ladder):
        board = hamid_jax.sweep(out, task=task.name, estimator=climbing, figures=False)
        own = board[(board["task"] == task.name) & (board["source"] == "here")]
        if not (climbing := list(own["estimator"][own["passed"] > _GIVEN_UP])):
            break


def archive(*names: str) -> None:
    """Run the full tier of every method, from an empty cache, and keep its board. With `names`
    of tasks, ladders or tracks, the others keep their rows."""
    out, tasks = ROOT / "runs" / "archive", tasks_named(names or ("all", "ladders", "adaptive"))
    shutil.rmtree(out, ignore_errors=True)
    with tempfile.TemporaryDirectory() as cache:
        # As the command does. Idle threads of BLAS spin, which would count as a method's time.
        env = users_environment() | {"HAMID_CACHE": cache, "OPENBLAS_NUM_THREADS": "1"}
        run = partial(subprocess.run, env=env, check=True)
        _run_all(run, out, tasks)
    keep(str(out))


def _run_all(run: Callable, out: Path, tasks: list) -> None:
    if plain := [task.name for task in tasks if not task.rung]:
        policies = ["--policy", "all"] * any(task.allowed for task in tasks)
        words = ["suite", "run", "--out", out, "--tasks", *plain, "--estimator", "all", *policies]
        run([sys.executable, "-m", "hamid_jax", *words])
    ladders = dict.fromkeys(task.rung.ladder for task in tasks if task.rung)
    lines = [[sys.executable, "-m", "bench", "suite", "climb", out, name] for name in ladders]
    with ThreadPoolExecutor(usable_cores()) as pool:
        list(pool.map(run, lines))


def keep(*folders: str) -> None:
    """Put what was run in these folders into the archive, and draw the whole archive's board."""
    rows = pd.concat(results_of(Store.open(Path(each))) for each in folders)
    rows = rows[rows["source"] == "here"].drop(columns=["source", "cell", "seed"])
    others = archived().loc[lambda old: ~old["task"].isin(rows["task"]), rows.columns]
    text = pd.concat([others, rows]).to_csv(index=False, float_format="%.5g")
    ARCHIVE.write_bytes(gzip.compress(text.encode(), mtime=0))
    archived.cache_clear()
    with tempfile.TemporaryDirectory() as out:
        write_board(board_of(archived().assign(seed=0)), Path(out), figures=True)
        for name in _KEPT_FILES:
            shutil.copy(Path(out, name), _KEPT)
    costs = archived()[["seconds", "compile_seconds"]].sum() / 60
    minutes = {f"CPU minutes in `{column}`": round(own, 1) for column, own in costs.items()}
    (_KEPT / "cost.md").write_text(markdown([machine("")[0] | minutes]))


def main(job: str, *names: str) -> None:
    {"freeze": freeze, "tune": tune, "archive": archive, "climb": climb, "keep": keep}[job](*names)
