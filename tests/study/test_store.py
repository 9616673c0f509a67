import json
import shutil
from functools import partial

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from hamid_jax import InputError, RunError, rebuild_report, sweep
from hamid_jax.estimators.ml import MaximumLikelihood
from hamid_jax.model.builtin import xx
from hamid_jax.study.store import FORMAT_VERSION
from tests.commands import ROOT
from tests.study import plugins

STORED = ROOT / "tests" / "study" / "run-v1"


def run(out, **keys):
    """The table, and how many trials were computed."""
    plugins.seen.clear()
    usual = {"estimator": {"first": plugins.first_samples}, "sigma": 0.1, "trials": 1500}
    table = sweep(out, figures=False, **usual | keys)
    return table.drop(columns="seconds"), sum(plugins.seen)


def test_only_what_is_new_is_computed(tmp_path):
    assert run(tmp_path / "a", trials=700)[1] == 700
    assert run(tmp_path / "a", trials=700)[1] == 0
    assert run(tmp_path / "a")[1] == 800
    grown, computed = run(tmp_path / "a", sigma=[0.1, 0.2])
    assert computed == 1500
    pd.testing.assert_frame_equal(grown, run(tmp_path / "b", sigma=[0.2, 0.1], workers=1)[0])


def test_parts_add_up_to_the_whole(tmp_path):
    half, computed = run(tmp_path / "a", parts=2, part=1)
    assert (computed, set(half.state)) == (476, {"unfinished"})
    assert "unfinished" in (tmp_path / "a" / "summary.md").read_text()
    pd.testing.assert_frame_equal(run(tmp_path / "a", parts=2, part=0)[0], run(tmp_path / "b")[0])


def test_another_configuration_never_mixes_with_the_first(tmp_path):
    first = run(tmp_path, trials=50)[0]
    for change in (
        {"seed": 1},
        {"noise": "correlated"},
        {"model": {"name": "xx", "disorder": 0.1}},
    ):
        table, computed = run(tmp_path, trials=50, **change)
        assert computed == 50
    assert table.cell.nunique() == 4
    np.testing.assert_array_equal(table[table.cell == first.cell[0]]["mean"], first["mean"])


def test_an_edited_model_file_is_another_model(tmp_path):
    for seed in (0, 1):
        (tmp_path / "mine.yaml").write_text(json.dumps(xx(3, 0.1, seed)))
        table = run(tmp_path / "out", trials=10, model_file=tmp_path / "mine.yaml")[0]
    assert set(table.model) == {"mine", "mine #2"}


def test_estimators_get_the_same_noise(tmp_path):
    table = run(tmp_path, estimator=dict.fromkeys("ab", plugins.first_samples))[0]
    assert (
        table[table.estimator == "a"]["mean"].tolist()
        == table[table.estimator == "b"]["mean"].tolist()
    )


def test_no_trial_is_dropped_silently(tmp_path):
    row = run(tmp_path, estimator={"u": plugins.unreliable}, trials=100)[0].iloc[0]
    assert (row.trials, row.failed, row.flagged, row["mean"]) == (100, 25, 25, 2)
    assert row.statuses == "doubtful: 25; no_estimate: 25"


@pytest.mark.parametrize(
    "damage",
    [lambda b: b[: len(b) // 2], lambda b: b"", lambda b: b[:20000] + bytes(8) + b[20008:]],
    ids=["truncated", "empty", "overwritten"],
)
def test_a_damaged_chunk_is_computed_again(tmp_path, damage):
    whole = run(tmp_path)[0]
    path = min(tmp_path.glob("cells/*/*.parquet"))
    path.write_bytes(damage(path.read_bytes()))
    assert set(rebuild_report(tmp_path, figures=False).state) == {"unfinished"}
    mended, computed = run(tmp_path)
    assert computed == 1024
    pd.testing.assert_frame_equal(mended, whole)


def test_a_failed_cell_is_recorded_while_the_others_finish(tmp_path):
    estimator = {"first": {"_target_": plugins.first_samples, "fail_above": 2}}
    with pytest.raises(
        RunError, match="1 of 2 cells failed, the first with ArithmeticError: too noisy"
    ):
        run(tmp_path, estimator=estimator, sigma=[5, 0.1])
    table = pd.read_csv(tmp_path / "summary.csv").drop_duplicates("cell")
    assert table[["sigma", "state", "trials"]].to_numpy().tolist() == [
        [0.1, "done", 1500],
        [5, "error", 0],
    ]


def test_what_an_estimator_cannot_do_is_a_row_and_aliasing_is_marked(tmp_path):
    estimators = {"paper": {}, "first": plugins.first_samples}
    table = run(tmp_path, estimator=estimators, n=5, dt=[0.1, 0.4], trials=10)[0]
    assert table[table.estimator == "paper"].reason.str.contains("too large").all()
    assert (table[table.estimator == "first"].state == "done").all()
    assert (table.aliased == (table.dt == 0.4)).all()


def test_a_chunk_records_how_it_was_made(tmp_path):
    run(tmp_path, trials=10)
    origin = json.loads(pq.read_schema(next(tmp_path.glob("cells/*/*.parquet"))).metadata[b"hamid"])
    assert (origin["format_version"], origin["config"]["trials"]) == (FORMAT_VERSION, 10)
    assert "jax" in origin["versions"]
    assert "cpu" in origin["device"]


def test_foreign_and_future_folders_are_left_alone(tmp_path):
    (tmp_path / "summary.csv").write_text("mine")
    with pytest.raises(InputError, match="not a run folder"):
        run(tmp_path)
    (tmp_path / "run.json").write_text(json.dumps({"format_version": FORMAT_VERSION + 1}))
    with pytest.raises(InputError, match="upgrade hamid-jax"):
        run(tmp_path)
    assert (tmp_path / "summary.csv").read_text() == "mine"


def test_a_folder_of_format_1_opens_and_resumes(tmp_path):
    """Never regenerate this folder: it stands for what users have stored."""
    out, stored = shutil.copytree(STORED, tmp_path / "run"), pd.read_csv(STORED / "summary.csv")
    rebuild_report(out, figures=False)
    pd.testing.assert_frame_equal(pd.read_csv(out / "summary.csv")[stored.columns], stored)
    grown = sweep(out, estimator="paper", sigma=0.1, trials=24, figures=False)
    assert grown.cell.tolist() == stored.cell.tolist()
    assert len(list(out.glob("cells/*/trials-000000016-000000024.parquet"))) == 1
    assert grown.trials.tolist() == [16] * 5 + [24] * 5


def test_another_programs_run_json_is_kept(tmp_path):
    (tmp_path / "run.json").write_text("[1]")
    with pytest.raises(InputError, match="not a run folder"):
        run(tmp_path)
    assert (tmp_path / "run.json").read_text() == "[1]"


def test_partials_and_closures_of_one_function_are_different_estimators(tmp_path):
    def closure(limit):
        return lambda problem: plugins.first_samples(problem, limit)

    for own in (
        *(partial(plugins.first_samples, fail_above=k) for k in (8, 9)),
        closure(8),
        closure(9),
    ):
        assert run(tmp_path, estimator=own, trials=10)[1] == 10
    assert "#2" in (tmp_path / "summary.tex").read_text()


def test_a_sign_that_nothing_fixes_is_warned_of(tmp_path, caplog):
    document = xx(2)
    del document["parameters"]["d1"]["min"]
    (tmp_path / "m.yaml").write_text(json.dumps(document))
    run(tmp_path / "out", model_file=tmp_path / "m.yaml", trials=2)
    assert "nothing fixes the sign of d1" in caplog.text


def test_a_folder_of_format_2_opens_and_resumes(tmp_path, monkeypatch):
    """Never regenerate this one either."""
    source = STORED.with_name("run-v2")
    out, stored = shutil.copytree(source, tmp_path / "run"), pd.read_csv(source / "summary.csv")
    rebuild_report(out, figures=False)
    pd.testing.assert_frame_equal(pd.read_csv(out / "summary.csv")[stored.columns], stored)
    keys = {"sigma": 0.01, "n": 2, "ensemble": 0.1, "defect": "loss", "figures": False}
    monkeypatch.setattr(MaximumLikelihood, "version", 2)  # that of the stored cells
    grown = sweep(out, estimator="ml", trials=24, **keys)
    assert (grown.cell.tolist(), set(grown.trials)) == (stored.cell.tolist(), {24})


def test_a_newer_ml_never_extends_the_cell_of_an_older(tmp_path):
    out = shutil.copytree(STORED, tmp_path / "run")
    table = sweep(out, estimator="ml", sigma=0.1, trials=24, figures=False)
    cells = table[table.estimator == "ml"].drop_duplicates("cell")
    assert sorted(zip(cells.version, cells.trials, strict=True)) == [
        (1, 16),
        (MaximumLikelihood.version, 24),
    ]
