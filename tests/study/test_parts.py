import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hamid_jax import sweep
from hamid_jax.study.parts import in_chunks, own_trials
from hamid_jax.study.settings import Settings
from tests.study import plugins

GPU_16_GB, GPU_40_GB = 4096, 8192  # trials a chunk


def run(out, **keys):
    """The table, and the size of each batch that was computed."""
    plugins.seen.clear()
    estimator = {"first": plugins.first_samples}
    table = sweep(out, estimator=estimator, sigma=0.1, figures=False, **keys)
    return table.drop(columns="seconds"), list(plugins.seen)


@pytest.mark.parametrize(
    ("trials", "machines"),
    [(16384, [GPU_16_GB, GPU_40_GB]), (4000, [GPU_40_GB, GPU_16_GB, 1024, GPU_40_GB, GPU_16_GB])],
)
def test_parts_on_unlike_machines_give_the_table_of_one_job(
    tmp_path, monkeypatch, trials, machines
):
    whole, computed = run(tmp_path / "whole", trials=trials)[0], []
    for part, size in enumerate(machines):
        for module in ("runner", "trials"):
            monkeypatch.setattr(f"hamid_jax.study.{module}.chunk_trials", lambda _, n=size: n)
        table, batches = run(tmp_path / "parts", trials=trials, parts=len(machines), part=part)
        assert 0 < max(batches, default=0) <= size
        computed += batches
    assert sum(computed) == trials
    pd.testing.assert_frame_equal(table, whole, check_exact=True)


def chunks_of_each_part(trials, parts, size):
    settings = (Settings(trials=trials, parts=parts, part=part) for part in range(parts))
    return [in_chunks(own_trials(each), size) for each in settings]


@given(st.integers(1, 20_000), st.integers(1, 100), st.integers(16, 9000))
def test_each_trial_is_in_one_part_and_no_part_is_idle(trials, parts, size):
    each = chunks_of_each_part(trials, parts, size)
    assert [trial for chunks in each for chunk in chunks for trial in chunk] == list(range(trials))
    assert sum(map(bool, each)) == min(parts, trials)


@pytest.mark.parametrize("parts", [2, 3, 4])
@pytest.mark.parametrize("size", [16, 1024])
def test_a_few_parts_compute_the_very_chunks_of_one_job(parts, size):
    chunks = [chunk for each in chunks_of_each_part(4000, parts, size) for chunk in each]
    assert chunks == chunks_of_each_part(4000, 1, size)[0]
