"""How long one Ramsey fit takes: as a command, cold and warm, in a running process, and in bulk."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import hamid_jax
from bench import peers
from bench.timing import timed, users_environment
from bench.workload import ROOT, ramsey

MODEL = ROOT / "examples" / "ramsey.yaml"
FILES, SIGMA = 100, 0.02


def startup(_cache: str) -> list[dict]:
    work = ramsey()
    traces = [np.c_[work.times, values] for values in work.traces(SIGMA, FILES)]
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder) / f"{k}.csv" for k in range(FILES)]
        for file, trace in zip(files, traces, strict=True):
            np.savetxt(file, trace, delimiter=",", header="t,signal", comments="")

        def python(*words: object, cache: str = "warm") -> float:
            command = [sys.executable, *map(str, words)]
            env = users_environment() | {"HAMID_CACHE": f"{folder}/{cache}"}
            return timed(
                lambda: subprocess.run(command, env=env, check=True, capture_output=True)
            ).cpu

        identify = ("-m", "hamid_jax", "identify", "--model", MODEL)
        python(*identify, *files, "--each")
        # In turns, so that a slow spell of the machine falls on all.
        turns = [
            (
                python("-c", "import jax.numpy as j; j.ones(3) + 1"),
                python(*identify, files[0], cache=f"cold{turn}"),
                python(*identify, files[0]),
                python(*identify, *files, "--each"),
            )
            for turn in range(3)
        ]
    jax_alone, cold, warm, each = np.min(turns, axis=0)
    again = timed(lambda: [hamid_jax.identify(trace, MODEL) for trace in traces[:20]], 3).cpu / 20
    scipy = timed(lambda: [peers.curve_fit_ramsey(*trace.T) for trace in traces[:20]], 3).cpu / 20
    comparisons = [
        ("the command, with empty caches", cold, "starting JAX", jax_alone),
        ("the command, later", warm, "starting JAX", jax_alone),
        (f"{FILES} files with `--each`", each, "one file", warm),
        ("another call in one process", again, "`curve_fit` from an FFT guess", scipy),
    ]
    return [
        {"Fit": name, "CPU s": mine, "Against": other, "Its CPU s": theirs, "Ratio": mine / theirs}
        for name, mine, other, theirs in comparisons
    ]
