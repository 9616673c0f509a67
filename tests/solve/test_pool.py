import os
import signal
import sys
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

from hamid_jax import InputError
from hamid_jax.solve import phc_worker
from hamid_jax.solve import pool as pool_module
from hamid_jax.solve.pool import Pool
from tests.solve.systems import CIRCLE, START, TARGETS, assert_all_roots


def workers():
    return [p for p in psutil.Process().children() if "phc_worker" in " ".join(p.cmdline())]


def test_the_black_box_and_tracking_find_every_root(pool):
    assert_all_roots(pool.black_box(CIRCLE, TARGETS[:2]), TARGETS[:2])
    assert_all_roots(pool.roots(CIRCLE, START, TARGETS), TARGETS)
    assert pool.replaced == 0


def test_an_incomplete_set_falls_back_to_the_black_box(pool):
    repeated = type(START)(START.target, START.roots[[0, 0, 0, 0]])
    assert_all_roots(pool.roots(CIRCLE, repeated, TARGETS[:2]), TARGETS[:2])


@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP], ids=["crash", "hang"])
def test_a_lost_worker_is_replaced_and_none_is_left(phcpack, fault):
    with Pool(1, track_seconds=2) as pool:
        pool.roots(CIRCLE, START, TARGETS[:1])
        (worker,) = workers()
        os.kill(worker.pid, fault)
        assert_all_roots(pool.roots(CIRCLE, START, TARGETS), TARGETS)
        assert pool.replaced == 1
    assert not workers()


def test_a_worker_is_retired_before_its_leak_adds_up(phcpack, monkeypatch):
    """PHCpack keeps 5 kB of each of these systems, so one worker for all would grow by 1.5 MB."""
    monkeypatch.setattr(pool_module, "_MOST_GROWTH_BYTES", 2**19)
    started = set()
    with Pool(1) as pool:
        for _ in range(25):
            assert_all_roots(pool.roots(CIRCLE, START, TARGETS), TARGETS)
            started |= {worker.pid for worker in workers()}
        assert pool.replaced == 0
    assert 1 < len(started) < 10
    assert not workers()


def test_a_missing_phcpack_names_the_cure(monkeypatch):
    monkeypatch.setenv("HAMID_PHC_PYTHON", "no-such-python")
    with Pool(1) as pool, pytest.raises(InputError, match="apt-get install python3-phcpy"):
        pool.roots(CIRCLE, START, TARGETS)


def test_the_rewritten_phcpy_is_called_by_its_own_names(monkeypatch):
    """A stand-in with the signatures of PHCpack 2.4.89, which Debian 12 does not have."""
    solution = (
        "t : 1.0 0.0\nthe solution for t :\n x0 : 1.0E+00 2.0E+00\n x1 : 3.0 -4.0\n== err : 0 ="
    )
    calls = []

    def double_track(target, start, sols, gamma=0, pwt=2, tasks=0, vrblvl=0):
        calls.append((sols, gamma))
        return gamma, [solution]

    phcpy = SimpleNamespace(
        solver=SimpleNamespace(solve=lambda pols, tasks=0, vrblvl=0: [solution]),
        trackers=SimpleNamespace(double_track=double_track),
        solutions=SimpleNamespace(make_solution=lambda names, values: (names, values)),
    )
    monkeypatch.setitem(sys.modules, "phcpy", phcpy)
    system = {"coefficients": CIRCLE.coefficients.tolist(), "exponents": CIRCLE.exponents.tolist()}
    request = {"system": system, "target": np.ones((2, 2)).tolist()}
    tracking = {"start": request["target"], "roots": [[[5, 0], [6, 0]]], "gamma": [0, 1]}
    assert phc_worker.answer(request) == [[[1, 2], [3, -4]]]
    assert phc_worker.answer(request | tracking) == [[[1, 2], [3, -4]]]
    assert calls == [([(["x1", "x0"], [6, 5])], 1j)]  # in the order of first appearance
