import re
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hamid_jax.batch import block_rows, map_rows, observing, on_device

import hamid_jax
from bench.workload import Workload, chain
from hamid_jax.estimate.ml import MaximumLikelihood
from hamid_jax.estimate.polynomial import Paper
from tests.commands import EXAMPLES, finish, hamid, start


def scaled(factor, row):
    return factor * jnp.cumsum(row)


@pytest.mark.parametrize("count", [1, 4, 11])
@pytest.mark.parametrize("threads", [1, 3])
def test_rows_come_back_in_order_and_in_float64(count, threads):
    rows = np.random.default_rng(0).normal(size=(count, 3))
    with on_device("cpu", threads):
        found = map_rows(scaled, 2.0, rows, row_bytes=2**19)
    np.testing.assert_allclose(found, 2 * rows.cumsum(axis=1), rtol=1e-14)
    assert jnp.ones(1).dtype == np.float32  # the user's JAX is as it was


def test_a_gpus_blocks_follow_its_memory():
    def gpu(size):
        return SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": size})

    assert block_rows(2**20, gpu(2**34)) == 4 * block_rows(2**20, gpu(2**32)) == 1024
    assert block_rows(2**40, gpu(2**32)) == 1


def test_every_kernel_exports_for_cuda_without_callbacks_or_looping_factorisations():
    kernels, work, lossy = {}, chain(3), Workload(EXAMPLES / "open.yaml", 100, 0.1)
    with observing(lambda name, compiled, given: kernels.update({compiled: (name, given)})):
        Paper(work.problem())(work.traces(0.1, 4))
        MaximumLikelihood(work.problem())(work.traces(0.4, 16))
        MaximumLikelihood(lossy.problem())(lossy.traces(0.02, 1))
    assert {name for name, _ in kernels.values()} >= {
        "draw_trial", "lanczos_era", "modes_of", "invariants", "advance_paths", "choose_root",
        "read_lines", "fit_lines", "propose_lines", "jacobi_entries", "fit_trace",
    }  # fmt: skip
    for compiled, (name, given) in kernels.items():
        with jax.enable_x64(True):
            text = jax.export.export(compiled, platforms=["cuda"])(*given).mlir_module()
        calls = " ".join(re.findall(r"custom_call @(\w+)", text))
        assert not re.search("callback|lapack|gesvd|geev", calls), name
        assert "cusolver_syevd" in calls or name != "lanczos_era"


def test_two_devices_give_the_results_of_one(tmp_path):
    one = hamid_jax.sweep(tmp_path / "one", sigma=0.1, trials=100, figures=False)
    keys = ("sigma=0.1", "trials=100", "figures=false", f"out={tmp_path / 'two'}")
    hamid("sweep", *keys, env={"JAX_NUM_CPU_DEVICES": "2"})
    assert b"2 \\u00d7 cpu" in next(tmp_path.glob("two/cells/*/*.parquet")).read_bytes()
    two = pd.read_csv(tmp_path / "two" / "summary.csv")
    for column in ("mean", "std", "flagged"):
        np.testing.assert_allclose(two[column], one[column], rtol=1e-6)


def test_help_and_import_do_not_load_jax():
    for command in (["--help"], ["sweep", "--help"]):
        out, err = finish(start(*command, python=("-X", "importtime", "-m", "hamid_jax")))
        assert "usage: hamid" in out
        assert "| hamid_jax" in err.replace("|  ", "| ")
        assert " jax" not in err
