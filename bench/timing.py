"""CPU time, with that of child processes such as PHCpack's workers."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import psutil


class Cost(NamedTuple):
    cpu: float
    wall: float
    result: Any


def _cpu() -> float:
    children = sum(sum(child.cpu_times()[:2]) for child in psutil.Process().children())
    return time.process_time() + sum(os.times()[2:4]) + children


def timed(work: Callable[[], Any], repeats: int = 1) -> Cost:
    """The cheapest of `repeats` calls. Repeating also leaves compilation out."""
    costs = []
    for _ in range(repeats):
        cpu, wall = _cpu(), time.perf_counter()
        result = work()
        costs.append(Cost(_cpu() - cpu, time.perf_counter() - wall, result))
    return min(costs, key=lambda cost: cost.cpu)


def users_environment() -> dict[str, str]:
    """Without the CUDA plug-in that `make` lends to the benchmarks."""
    return {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}


def command(cache: str, *words: str) -> tuple[Cost, str]:
    """A whole `hamid` process, and what it printed. The result is its peak memory in bytes."""
    # A child's peak starts at its parent's size, so a small process stands between.
    launch = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
        "print(resource.getrusage(-1).ru_maxrss)"
    )
    line = [sys.executable, "-c", launch, sys.executable, "-m", "hamid_jax", *words]
    env = users_environment() | {"HAMID_CACHE": cache}
    cost = timed(lambda: subprocess.run(line, env=env, capture_output=True, check=True, text=True))
    printed, _, peak = cost.result.stdout.rstrip().rpartition("\n")
    return cost._replace(result=1024 * int(peak)), printed


def sweep_process(cache: str, *keys: str) -> Cost:
    """Into a new folder."""
    with tempfile.TemporaryDirectory() as out:
        return command(cache, "sweep", f"out={out}", *keys)[0]
