import json

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import hamid_jax
from bench import residency
from hamid_jax.device import rows
from hamid_jax.device.placement import on_device, to_host
from hamid_jax.device.rows import first_rows, map_rows, place_rows, select
from tests.commands import finish, start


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
    with on_device("auto", memory):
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
        with on_device("auto", memory):
            where = select(place_rows(np.ones(256, bool), 256))
            map_rows(quantiles, None, np.ones((256, 64)), where=where, row_bytes=1)
        used = calls[-1].compiled.memory_analysis().temp_size_in_bytes
        assert memory / 64 < used <= memory / 4


@pytest.mark.parametrize("count", [1, 9, 200, 1025, 3200, 4096])
def test_an_accelerator_takes_a_batch_in_one_or_two_passes(count, calls):
    with on_device("gpu", 2**36):
        found = map_rows(
            scaled, 2.0, np.ones((4096, 3)), where=first_rows(count, 4096), row_bytes=2**15
        )
    assert calls[-1].work.passes <= 2
    assert calls[-1].work.block <= max(4 * count, 256)
    assert to_host(found)[:, 0].sum() == 2 * count


@pytest.mark.slow
@pytest.mark.parametrize("job", ["paper", "ml"])
def test_a_chunk_stays_on_an_accelerator(job):
    counts = residency.host_counts(residency.record_of(job))
    assert counts["most_passes"] <= 2
    assert 0 < counts["megabytes"] < 5


SHARES = """
import json, sys, hamid_jax
from hamid_jax.device import rows
seen, select = [], rows.select
rows.select = lambda mask: seen.append(select(mask)) or seen[-1]
hamid_jax.sweep(sys.argv[1], sigma=0.1, trials=int(sys.argv[2]), figures=False, workers=1)
print(json.dumps([each.shares for each in seen]))
"""


@pytest.mark.slow
@pytest.mark.parametrize("trials", [100, 4000])
def test_four_devices_share_the_trials_evenly_and_give_the_table_of_one(tmp_path, trials):
    one = hamid_jax.sweep(tmp_path / "one", sigma=0.1, trials=trials, figures=False)
    program = start(
        tmp_path / "four", trials, python=("-c", SHARES), env={"JAX_NUM_CPU_DEVICES": "4"}
    )
    shares = json.loads(finish(program)[0])
    # Later rounds take only the trials that need them, wherever those lie.
    for chunk in {min(trials, 1024), trials % 1024}:
        assert {tuple(each) for each in shares if sum(each) == chunk} == {(chunk // 4,) * 4}
    four = pd.read_csv(tmp_path / "four" / "summary.csv")
    for column in ("mean", "std", "flagged"):
        np.testing.assert_allclose(four[column], one[column], rtol=1e-6)


def test_help_and_import_do_not_load_jax():
    for command in (["--help"], ["sweep", "--help"]):
        out, err = finish(start(*command, python=("-X", "importtime", "-m", "hamid_jax")))
        assert "usage: hamid" in out
        assert "| hamid_jax" in err.replace("|  ", "| ")
        assert " jax" not in err
