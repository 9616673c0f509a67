"""How long one Ramsey fit takes: as a command, cold and warm, in a running process, and in bulk."""

import json
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import hamid_jax
from bench import peers
from bench.timing import timed, users_environment
from bench.workload import ROOT, Workload, ramsey

MODEL = ROOT / "examples" / "ramsey.yaml"
MEASURED = ROOT.parent / "shared" / "lab" / "ramsey-transmon"  # left out where it is absent
FILES, BATCH, SIGMA = 100, 300, 0.02
START_OF_JAX = ("-c", "import jax.numpy as j; j.ones(3) + 1")


def _from_a_start(work: Workload) -> np.ndarray:
    """CPU seconds a fit: alone, in a batch, and by SciPy. All start from an earlier fit."""
    earlier, *traces = [np.c_[work.times, values] for values in work.traces(SIGMA, 1 + BATCH)]
    start, few = hamid_jax.identify(earlier, MODEL), traces[:20]
    guess = [own.value for own in start.parameters.values()]
    fit = partial(hamid_jax.identify, model=MODEL, start=start, effort="quick")
    turns = [
        (
            timed(lambda: [fit(trace) for trace in few]).cpu / len(few),
            timed(lambda: fit(traces, each=True)).cpu / len(traces),
            timed(lambda: [peers.curve_fit_ramsey(*t.T, guess) for t in traces]).cpu / len(traces),
        )
        for _ in range(4)
    ]
    return np.min(turns, axis=0)


def _transmon() -> tuple[float, float] | None:
    if not MEASURED.exists():
        return None
    expected = json.loads((MEASURED / "expected.json").read_text())
    words = ["-m", "hamid_jax", "identify", MEASURED / expected["file"], *expected.get("flags", [])]
    with tempfile.TemporaryDirectory() as cache:
        lines = ([*words, "--model", MEASURED / "model.yaml"], START_OF_JAX)
        turns = [[_python(cache, *line) for line in lines] for _ in range(6)]
    return tuple(np.min(turns, axis=0))


def _python(cache: str, *words: object) -> float:
    command, env = [sys.executable, *map(str, words)], users_environment() | {"HAMID_CACHE": cache}
    return timed(lambda: subprocess.run(command, env=env, check=True, capture_output=True)).cpu


def startup(_cache: str) -> list[dict]:
    work = ramsey()
    traces = [np.c_[work.times, values] for values in work.traces(SIGMA, FILES)]
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder) / f"{k}.csv" for k in range(FILES)]
        for file, trace in zip(files, traces, strict=True):
            np.savetxt(file, trace, delimiter=",", header="t,signal", comments="")

        def python(*words: object, cache: str = "warm") -> float:
            return _python(f"{folder}/{cache}", *words)

        identify = ("-m", "hamid_jax", "identify", "--model", MODEL)
        python(*identify, *files, "--each")
        # In turns, so that a slow spell of the machine falls on all.
        turns = [
            (
                python(*START_OF_JAX),
                python(*identify, files[0], cache=f"cold{turn}"),
                python(*identify, files[0]),
                python(*identify, *files, "--each"),
            )
            for turn in range(3)
        ]
    jax_alone, cold, warm, each = np.min(turns, axis=0)
    again = timed(lambda: [hamid_jax.identify(trace, MODEL) for trace in traces[:20]], 3).cpu / 20
    scipy = timed(lambda: [peers.curve_fit_ramsey(*trace.T) for trace in traces[:20]], 3).cpu / 20
    (warm_start, batch, from_start), transmon = _from_a_start(work), _transmon()
    comparisons = [
        ("the command, with empty caches", cold, "starting JAX", jax_alone),
        ("the command, later", warm, "starting JAX", jax_alone),
        (f"{FILES} files with `--each`", each, "one file", warm),
        ("another call in one process", again, "`curve_fit` from an FFT guess", scipy),
        ("the same, quick and with `start=`", warm_start, "`curve_fit` from it", from_start),
        (f"the same, each of a batch of {BATCH}", batch, "`curve_fit` from it", from_start),
    ]
    if transmon:
        comparisons.append(
            ("the command on a measured fringe", transmon[0], "starting JAX", transmon[1])
        )
    return [
        {"Fit": name, "CPU s": mine, "Against": other, "Its CPU s": theirs, "Ratio": mine / theirs}
        for name, mine, other, theirs in comparisons
    ]
