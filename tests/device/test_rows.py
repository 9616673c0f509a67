import os
import re

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import hamid_jax
from bench import residency
from bench.workload import chain, open_pair
from hamid_jax.device import executables, rows
from hamid_jax.device.placement import on_device, to_host
from hamid_jax.device.rows import call, map_rows, place_rows, select
from hamid_jax.estimate.least_squares import deviations
from hamid_jax.estimate.ml import MaximumLikelihood
from tests.commands import finish, hamid, start


def scaled(factor, row):
    return factor * jnp.cumsum(row)


@pytest.fixture
def calls(monkeypatch):
    seen = []
    monkeypatch.setattr(rows, "call_observers", [seen.append])
    return seen


@pytest.mark.parametrize("memory", [None, 2**30], ids=["cpu", "accelerator"])
@pytest.mark.parametrize("share", [0.0, 0.3, 1.0])
@pytest.mark.newest
def test_selected_rows_are_computed_in_place_and_in_float64(share, memory):
    rng = np.random.default_rng(0)
    given, mask = rng.normal(size=(64, 3)), rng.random(64) < share
    with on_device("cpu", memory):
        where = select(place_rows(mask, 64))
        found = to_host(map_rows(scaled, 2.0, given, where=where, row_bytes=2**17))
    np.testing.assert_allclose(found, 2 * given.cumsum(axis=1) * mask[:, None], rtol=1e-14)
    assert jnp.ones(1).dtype == np.float32  # the user's JAX is as it was


def test_rows_that_are_not_selected_keep_what_they_had():
    rng = np.random.default_rng(1)
    given, before, mask = rng.normal(size=(24, 3)), np.ones((24, 5, 3)), rng.random((24, 5)) < 0.4
    factors = rng.normal(size=mask.shape)
    with on_device("cpu"):
        found = map_rows(
            lambda _, row, factor: scaled(factor, row),
            None,
            given,
            slots=(factors,),
            where=select(place_rows(mask, 24)),
            row_bytes=1,
            into=before,
        )
    expected = np.where(mask[..., None], factors[..., None] * given.cumsum(axis=1)[:, None], before)
    np.testing.assert_allclose(to_host(found), expected, rtol=1e-14)


def test_an_accelerators_blocks_fit_its_memory(calls):
    def quantiles(_, row):
        return jnp.sort(jnp.outer(row, row).ravel())[::1000]

    for memory in (2**24, 2**28):
        with on_device("cpu", memory):
            where = select(place_rows(np.ones(256, bool), 256))
            map_rows(quantiles, None, np.ones((256, 64)), where=where, row_bytes=1)
        used = calls[-1].compiled.memory_analysis().temp_size_in_bytes
        assert memory / 64 < used <= memory / 4


@pytest.mark.newest
def test_a_damaged_kernel_on_disk_is_repaired(tmp_path, monkeypatch):
    monkeypatch.setenv("HAMID_CACHE", str(tmp_path))

    def in_a_new_process():
        monkeypatch.setattr(executables, "_loaded", {})
        np.testing.assert_allclose(to_host(call(deviations, 4 * np.eye(2))), 0.5)

    in_a_new_process()
    (path,) = tmp_path.glob("kernels/*/*")
    path.write_bytes(path.read_bytes()[:-100])
    in_a_new_process()
    monkeypatch.delattr(executables, "_compile")
    in_a_new_process()


def test_a_new_installation_removes_the_kernels_of_long_unused_ones(tmp_path, monkeypatch):
    monkeypatch.setenv("HAMID_CACHE", str(tmp_path))
    monkeypatch.setattr(executables, "_loaded", {})
    old, recent, foreign = (tmp_path / "kernels" / name for name in ("0" * 16, "1" * 16, "notes"))
    for folder in (old, recent, foreign):
        folder.mkdir(parents=True)
    for folder in (old, foreign):
        os.utime(folder, (0, 0))
    call(deviations, 4 * np.eye(2))
    assert [folder.exists() for folder in (old, recent, foreign)] == [False, True, True]


def test_mls_kernels_export_for_cuda_without_callbacks_or_looping_factorisations(calls):
    MaximumLikelihood(chain(3).problem())(chain(3).traces(0.5, 16))
    MaximumLikelihood(open_pair().problem())(open_pair().traces(0.02, 1))
    kernels = {id(each.compiled): each for each in calls}.values()
    names = {each.name for each in kernels}
    assert names >= {"draw_trial", "lanczos_era", "fit_trace", "random_points", "judge_trial"}
    for each in kernels:
        with jax.enable_x64(True):
            exported = jax.export.export(jax.jit(each.function), platforms=["cuda"])
            text = exported(*each.arguments).mlir_module()
        targets = " ".join(re.findall(r"custom_call @(\w+)", text))
        assert not re.search("callback|lapack|gesvd|geev", targets), each.name


@pytest.mark.slow
def test_a_chunk_stays_on_an_accelerator():
    counts = residency.of_chunk("ml")
    assert counts["padding"] <= 0.25
    assert 0 < counts["megabytes"] < 5


@pytest.mark.slow
def test_two_devices_give_the_results_of_one(tmp_path):
    one = hamid_jax.sweep(tmp_path / "one", estimator="ml", sigma=0.1, trials=100, figures=False)
    keys = ("estimator=ml", "sigma=0.1", "trials=100", "figures=false", f"out={tmp_path / 'two'}")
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
