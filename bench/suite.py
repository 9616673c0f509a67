"""The suite's upkeep: `freeze` new tasks, `tune` the methods, or `archive` the board."""

import gzip
import itertools
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

import hamid_jax
from bench.measure import machine, markdown
from bench.timing import timed, users_environment
from bench.workload import ROOT
from hamid_jax.device.placement import on_device
from hamid_jax.study.suite.instances import instances_of
from hamid_jax.study.suite.results import ARCHIVE, archived
from hamid_jax.study.task import FOLDER, all_tasks, checksums

_TUNING_SEED = 1  # the suite's own is 0
# The tasks that each method is tuned on, and the options that are tried.
GRIDS = {
    "derivative": (
        ["cross-resonance", "xxz8", "counts3"],
        {"degree": [2, 3, 4, 5], "slack": [1.05, 1.3]},
    ),
    "ehrenfest": (["cross-resonance", "counts3", "terms3"], {"weight": [1, 2, 3]}),
    "esprit": (["grid6", "late-clock"], {"penalty": [0.0, 0.1, 1.0, 10.0]}),
    "smc": (["chain2", "ramsey", "rabi"], {"particles": [500, 2000], "a": [0.7, 0.9, 0.98]}),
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


def archive(*tasks: str) -> None:
    """Run the full tier of every estimator, from an empty cache, and keep its board. With `tasks`,
    the others keep their rows, and the record of the cost stays."""
    out, kept = ROOT / "runs" / "archive", ROOT / "results" / "suite"
    shutil.rmtree(out, ignore_errors=True)
    run = [sys.executable, "-m", "hamid_jax", "suite", "run", "--out", out]
    line = [*run, "--estimator", "all", *(["--tasks", *tasks] if tasks else [])]
    with tempfile.TemporaryDirectory() as cache:
        env = users_environment() | {"HAMID_CACHE": cache}
        cost = timed(lambda: subprocess.run(line, env=env, check=True))
    rows = pd.read_csv(out / "instances.csv")
    rows = rows[rows["source"] == "here"].drop(columns=["source", "cell", "seed"])
    if tasks:
        rows = pd.concat([archived().loc[lambda old: ~old["task"].isin(tasks), rows.columns], rows])
    ARCHIVE.write_bytes(
        gzip.compress(rows.to_csv(index=False, float_format="%.5g").encode(), mtime=0)
    )
    archived.cache_clear()
    if tasks:  # a board shows the tasks that were run, so the quickest method is run on all
        subprocess.run([*run, "--estimator", "spectral"], check=True)
    kept.mkdir(exist_ok=True)
    for name in ("leaderboard.csv", "leaderboard.html", "figures/board.png"):
        shutil.copy(out / name, kept)
    if tasks:
        return
    minutes = {"Wall minutes": round(cost.wall / 60, 1)}
    for column in ("seconds", "compile_seconds"):
        minutes[f"CPU minutes in `{column}`"] = round(rows[column].sum() / 60, 1)
    (kept / "cost.md").write_text(markdown([machine("")[0] | minutes]))


def main(job: str, *names: str) -> None:
    {"freeze": freeze, "tune": tune, "archive": archive}[job](*names)
