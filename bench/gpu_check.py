"""Compile every kernel for NVIDIA cards, on a machine that has none.

Jobs run on the CPU with a GPU's block sizes. Each kernel that they call is then compiled for each
card by the package's own compiler, and its memory is held against what its blocks assume. What
the jobs move to and from the device is counted, and a GPU's variants are run on the CPU.
"""

import ast
import sys
import tempfile
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any
from unittest.mock import patch

import jax
import numpy as np

import hamid_jax
from bench.cards import A100, CARDS, Card, compile_call, compile_sharded
from bench.gpu_jobs import JOBS, MOST_MEGABYTES, SHARDED_JOBS, USUAL_MEGABYTES
from bench.gpu_variants import (
    Spy,
    call_with_a_broken_variant,
    sites_in_the_source,
    spying,
    variant_faults,
)
from bench.residency import Record, recording
from hamid_jax.device import blocks, compiler
from hamid_jax.device.placement import on_device
from hamid_jax.device.rows import Call
from hamid_jax.machine import usable_cores

_LAUNCHERS = ("map_rows", "map_batch", "map_tasks", "call")
# Beside its block, a kernel holds copies of its arguments and its results, and libraries' scratch.
_COPIES, _SCRATCH_BYTES = 3, 8 * 2**20
# These would leave the device, or loop over a batch. Only `svd=dense` and general shifts may.
_LOOPING = ("callback", "lapack", "gesvd_", "geev")
_MAY_LOOP = ("dense_era",)
_CARDS_IN_A_NODE = 4
_COLLECTIVES = ("all-reduce", "all-gather", "all-to-all", "collective-permute")
_CPU_ONLY = {"_first_few"}  # picks the trials of a pilot, which an accelerator does without


def kernels_in_the_source() -> set[str]:
    """The name of every function that the package hands to `device.rows`."""
    names = set()
    for path in Path(hamid_jax.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") in _LAUNCHERS:
                names.add(ast.unparse(node.args[0]).rpartition(".")[2])
    return names - {"kernel"}  # as `map_tasks` passes its own on


def record_of(job: Callable[[Path], object]) -> Record:
    with (
        tempfile.TemporaryDirectory() as folder,
        on_device("gpu", A100.memory),
        recording() as record,
    ):
        job(Path(folder))
    return record


def kind_of(call: Call) -> Hashable:
    """Calls of one kind differ in their sizes alone, so the first stands for all."""

    def classes_in(structure: Any) -> frozenset[type]:
        node = structure.node_data()
        return frozenset(node[:1] if node else ()).union(*map(classes_in, structure.children()))

    switches = tuple(value for value in call.static.values() if isinstance(value, bool | str))
    return call.kernel, switches, classes_in(jax.tree.structure(call.arguments))


def sweeps_paths_first(calls: list[Call]) -> list[Call]:
    """The tracker's first call may be monodromy's, on a few paths with hundreds of steps. Those
    steps are sized by rounding errors, so two right variants stop at different places on a path.
    A sweep's first round, of thousands of paths and five steps, can be compared."""

    def paths(call: Call) -> int:
        is_tracker = call.kernel.__name__ == "advance_paths"
        return is_tracker * sum(np.size(each) for each in jax.tree.leaves(call.arguments))

    return sorted(calls, key=paths, reverse=True)


def faults_of(card: Card, call: Call) -> Iterator[str]:
    name = call.kernel.__name__
    try:
        compiled = compile_call(card, call)
    except jax.errors.JaxRuntimeError as error:
        yield f"{name} does not compile for the {card.name}: {str(error).splitlines()[0]}"
        return
    targets = [line for line in compiled.as_text().splitlines() if "custom_call_target" in line]
    for word in _LOOPING if name not in _MAY_LOOP else ():
        if any(
            word in line.partition("custom_call_target")[2].partition(",")[0] for line in targets
        ):
            yield f"{name} calls {word} on the {card.name}"
    if call.work and (sizes := compiled.memory_analysis()):
        batch = sizes.argument_size_in_bytes + sizes.output_size_in_bytes
        a_row = (sizes.temp_size_in_bytes - _COPIES * batch - _SCRATCH_BYTES) / call.work.block
        if a_row > blocks.HEADROOM * call.work.row_bytes:
            yield (
                f"{name} takes {a_row:.0f} bytes a row on the {card.name}, which is over "
                f"{blocks.HEADROOM} times its row_bytes of {call.work.row_bytes}"
            )


def notices_the_cpus_options(calls: list[Call]) -> bool:
    """The check's own control: with those options, a trace must not compile."""
    trace = next(call for call in calls if call.kernel.__name__ == "compiled_trace")
    with patch.object(compiler, "options_for", lambda *_: compiler.CPU_OPTIONS):
        return any("does not compile" in fault for fault in faults_of(A100, trace))


def all_faults_of(call: Call, spy: Spy, sharded: bool = False) -> list[str]:
    spy.was_asked()
    faults = [fault for card in CARDS for fault in faults_of(card, call)]
    if spy.was_asked():
        faults += variant_faults(call)
    if sharded and call.work:
        name = f"{call.kernel.__name__}, on {_CARDS_IN_A_NODE} cards,"
        try:
            text = compile_sharded(A100, _CARDS_IN_A_NODE, call).as_text()
            faults += [f"{name} makes them wait for an {w}" for w in _COLLECTIVES if w in text]
        except jax.errors.JaxRuntimeError as error:
            faults.append(f"{name} does not compile: {str(error).splitlines()[0]}")
    return faults


def blind_spots(calls: list[Call], spy: Spy) -> Iterator[str]:
    """What the jobs do not reach, and the controls that do not fail."""
    reached = {call.kernel.__name__ for call in calls}
    for name in sorted(kernels_in_the_source() - reached - _CPU_ONLY):
        yield f"no job of bench/gpu_jobs.py reaches the kernel {name}"
    for file, line in sorted(sites_in_the_source() - spy.reached):
        yield f"no job of bench/gpu_jobs.py reaches the variant at {file}:{line}"
    if not notices_the_cpus_options(calls):
        yield "the CPU's options break nothing, so this check may be blind"
    if not all_faults_of(call_with_a_broken_variant(), spy):
        yield "a variant that returns NaN passes, so this check is blind"


def main(*chosen: str) -> None:
    """All jobs, or the `chosen` ones."""
    found: dict[Hashable, Call] = {}
    with spying() as spy, ThreadPoolExecutor(usable_cores()) as threads:
        checks, faults = [], []
        for name in chosen or JOBS:
            before, record = len(found), record_of(JOBS[name])
            for call in sweeps_paths_first(record.calls):
                if found.setdefault(kind_of(call), call) is call:
                    checks.append(threads.submit(all_faults_of, call, spy, name in SHARDED_JOBS))
            moved, most = sum(record.moved) / 1e6, MOST_MEGABYTES.get(name, USUAL_MEGABYTES)
            if moved > most:
                faults.append(
                    f"the job {name} moves {moved:.0f} MB to and from the card, over {most}"
                )
            print(
                f"{name}: {len(found) - before} further kernels, {moved:.1f} MB moved", flush=True
            )
        faults += [fault for check in checks for fault in check.result()]
        if not chosen:
            faults += blind_spots(list(found.values()), spy)
    if faults:
        sys.exit("\n".join(dict.fromkeys(faults)))
    cards = " and the ".join(card.name for card in CARDS)
    print(f"All {len(found)} kernels compile for the {cards}, and their variants agree.")
