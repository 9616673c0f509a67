"""`hamid doctor`: what this machine has, and whether its devices give the same results."""

import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib.metadata import version
from typing import NamedTuple

import numpy as np

from hamid_jax.api.identify import identify
from hamid_jax.api.runs import sweep
from hamid_jax.api.simulate import simulate
from hamid_jax.device.placement import accelerator_memory, devices, on_device
from hamid_jax.errors import InputError, RunError
from hamid_jax.machine import cache_folder, usable_cores
from hamid_jax.model.interacting import xxz
from hamid_jax.model.model import load_model
from hamid_jax.solve.phc_process import find_phcpack

_TRIALS, _SIGMA = 4000, 0.05  # one cell of the published study, which fills a GPU's chunk
_FRINGE_SAMPLES, _FRINGE_STEP, _FREQUENCY, _LIFETIME = 200, 0.05, 1.3, 6.0
_RAMSEY = {
    "qubits": 1,
    "parameters": {"f": {"min": 0}, "T2": {"min": 0}},
    "hamiltonian": {"Z1": "pi*f"},
    "jumps": [{"operator": "Z1", "rate": "1/(2*T2)"}],
    "experiments": [{"state": "x+", "measure": {"x": "X1"}}],
}
_RABI = {
    "qubits": 1,
    "parameters": {"W": {"value": 2.0, "min": 1, "max": 3}},
    "experiments": [
        {"state": "0", "sequence": [{"wait": "t", "drive": {"X1": "W/2"}}], "measure": {"z": "Z1"}}
    ],
}
_SHOTS = 400
# Both in standard errors. Devices round differently, and end their iterations at other points.
_AGREE, _RIGHT = 0.1, 6.0
_SLURM_SECONDS = 5  # that its controller may take to answer


class _Outcome(NamedTuple):
    values: np.ndarray
    errors: np.ndarray
    truth: np.ndarray


def doctor_command() -> None:
    """Raises RunError if a job fails, is wrong, or differs between devices."""
    print(", ".join(f"{name} {version(name)}" for name in ("hamid-jax", "jax", "jaxlib")))
    kinds = _devices()
    phcpack = find_phcpack()
    print(f"PHCpack: {phcpack[1] if phcpack else 'not found; the JAX tracker stands in'}")
    print(f"Slurm: {_slurm()}\ncache: {cache_folder()}", flush=True)
    jobs: dict[str, Callable[[str], _Outcome]] = {
        f"a study of {_TRIALS} trials": _study,
        "a fit": _fit,
        "a fit of pulses": partial(_fit_of_simulated, _RABI, 0.1, 32),
        "a fit of interacting qubits' bitstrings": partial(
            _fit_of_simulated, xxz(4, bitstrings=True), 0.15, 8
        ),
    }
    faults = [fault for name, job in jobs.items() for fault in _examine(name, job, kinds)]
    if faults:
        raise RunError("; ".join(faults))
    print("All is well." if "gpu" in kinds else "All is well, but there is no GPU to compare.")


def _devices() -> list[str]:
    print(f"cpu: {usable_cores()} cores")
    try:
        with on_device("gpu"):
            group, gigabytes = devices(), (accelerator_memory() or 0) / 1e9
    except InputError as error:
        print(f"gpu: {error}".partition(", or choose")[0])
        return ["cpu"]
    print(f"gpu: {len(group)} × {group[0].device_kind}, with {gigabytes:.0f} GB each to use")
    return ["cpu", "gpu"]


def _slurm() -> str:
    if not shutil.which("sinfo"):
        return "not found"
    command = ["sinfo", "--noheader", "--format=%P"]
    with suppress(subprocess.SubprocessError):
        listed = subprocess.check_output(
            command, text=True, timeout=_SLURM_SECONDS, stderr=subprocess.DEVNULL
        )
        return f"partitions {', '.join(listed.split())}"
    return f"installed, but it does not answer (SLURM_CONF={os.environ.get('SLURM_CONF', '')})"


def _examine(name: str, job: Callable[[str], _Outcome], kinds: list[str]) -> list[str]:
    """The job's faults. It runs twice on each kind of device, so the second compiles nothing."""
    faults, outcomes, seconds = [], {}, {}
    for kind in kinds:
        try:
            first = _timed(job, kind)[1]
            outcomes[kind], seconds[kind] = _timed(job, kind)
        except (InputError, RunError) as error:
            faults.append(f"{name} failed on the {kind}: {error}")
            continue
        values, errors, truth = outcomes[kind]
        print(f"{name} on the {kind}: {seconds[kind]:.3g} s ({first:.3g} s at first)", flush=True)
        if not (np.abs(values - truth) < _RIGHT * errors).all():
            faults.append(f"{name} is wrong on the {kind}")
    if len(outcomes) == 2:
        cpu, gpu = outcomes["cpu"], outcomes["gpu"]
        gap = np.max(np.abs(gpu.values - cpu.values) / cpu.errors)
        ratio = seconds["cpu"] / seconds["gpu"]
        print(f"  the gpu is {ratio:.3g} times as fast, and {gap:.1g} standard errors from the cpu")
        if not gap < _AGREE:
            faults.append(f"the devices disagree on {name}")
    return faults


def _timed(job: Callable[[str], _Outcome], kind: str) -> tuple[_Outcome, float]:
    start = time.perf_counter()
    return job(kind), time.perf_counter() - start


def _study(kind: str) -> _Outcome:
    """The mean of each estimate, with one trial's deviation as its error."""
    with tempfile.TemporaryDirectory() as out:
        table = sweep(out, sigma=_SIGMA, trials=_TRIALS, device=kind, figures=False)
    return _Outcome(*(table[column].to_numpy() for column in ("mean", "std", "truth")))


def _fit(kind: str) -> _Outcome:
    times = _FRINGE_STEP * np.arange(_FRINGE_SAMPLES)
    fringe = np.cos(2 * np.pi * _FREQUENCY * times) * np.exp(-times / _LIFETIME)
    noisy = fringe + _SIGMA * np.random.default_rng(0).normal(size=len(times))
    found = identify(np.column_stack([times, noisy]), _RAMSEY, device=kind).parameters
    values, errors = np.array([(each.value, each.stderr) for each in found.values()]).T
    return _Outcome(values, errors, np.array([_FREQUENCY, _LIFETIME]))


def _fit_of_simulated(model: dict, dt: float, samples: int, kind: str) -> _Outcome:
    data = simulate(model, dt=dt, samples=samples, shots=_SHOTS)
    shots = None if "count" in data else _SHOTS
    found = identify(data, model, shots=shots, device=kind, effort="quick").parameters
    values, errors = np.array([(each.value, each.stderr) for each in found.values()]).T
    return _Outcome(values, errors, load_model(model).truth())
