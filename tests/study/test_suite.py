import csv
import json
import shutil
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import hamid_jax
from hamid_jax.api.suite import export, score
from hamid_jax.study.draws import Stream
from hamid_jax.study.suite.board import board_of
from hamid_jax.study.suite.instances import instances_of
from hamid_jax.study.suite.ladders import BOUND
from hamid_jax.study.suite.results import archived
from hamid_jax.study.task import KINDS, SOLVED_WITHIN, all_tasks, checksums, tasks_named
from tests.commands import EXAMPLES, finish, hamid, opened_browser, start

slow = pytest.mark.slow
IN_CI = ("chain2", "rabi", "amplification", "xxz8", "counts3")


def test_the_random_numbers_are_those_of_the_standard():
    # The first bytes of `printf a/1 | openssl dgst -shake256`.
    assert (
        Stream("a").uniform(1)[0]
        == (int.from_bytes(bytes.fromhex("6fffdac7"), "little") + 0.5) / 2**32
    )


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=pytest.mark.newest if name in IN_CI else slow)
        for name, task in all_tasks().items()
        if not task.rung or task.rung.number == 2
    ],
)
def test_a_tasks_data_are_frozen(name):
    task, frozen = all_tasks()[name], checksums()[name]
    assert len(set(frozen)) == task.instances["full"]
    for index in (0, len(frozen) - 1):
        assert instances_of(task).drawn(index).checksum == frozen[index]
    assert instances_of(task, 1).drawn(0).checksum != frozen[0]


def test_the_archive_has_every_task_and_each_method_its_own_kind():
    ran = archived().dropna(subset="instance")
    counts = ran[ran["estimator"].isin(["ml", "auto"])].groupby(["task", "version"]).size()
    for task in tasks_named(["all", "adaptive"]):
        assert counts[task.name, task.version] == task.instances["full"]
    assert {task.kind for task in all_tasks().values()} == set(KINDS)
    solved = ran.groupby(["estimator", "task"])["solved"].mean()
    assert min(Counter(name for name, _ in solved.index).values()) >= 2
    assert len(solved["scipy-restarts"].filter([t.name for t in tasks_named("all")])) >= 33


def test_no_method_tops_out_on_any_ladder():
    ladders = board_of(archived().assign(seed=0)).ladders
    ladders = ladders[ladders["estimator"] != BOUND]
    assert set(ladders["kind"]) == set(KINDS) - {"adaptive"}
    assert set(ladders["outcome"]) <= {"fails", "fails at once", "stops applying"}
    assert (ladders.groupby("ladder")["rungs"].max() > 1).all()


@pytest.mark.slow
def test_a_few_tasks_come_out_as_in_the_archive(tmp_path):
    line = ["suite", "run", "--estimator", "ml", "esprit", "smc", "--tasks", "chain2", "rabi"]
    out = hamid(*line, "--tier", "quick", "--out", tmp_path)[0]
    assert "Tasks solved in over half" in out
    rows = pd.read_csv(tmp_path / "instances.csv")
    both = rows[rows["source"] == "here"].merge(archived(), on=["estimator", "task", "instance"])
    both = both.dropna(subset="instance")
    assert len(both) == 16
    assert (both["solved_x"] == both["solved_y"]).all()
    exact = both[both["estimator"] != "smc"]  # whose own random numbers are JAX's
    np.testing.assert_allclose(exact["error_x"], exact["error_y"], rtol=0.02)
    board = pd.read_csv(tmp_path / "leaderboard.csv").set_index(["estimator", "task"])
    assert board.loc["paper", "chain2"][["source", "instances"]].tolist() == ["archive", 4]
    assert board.loc["esprit", "rabi"]["state"] == "unsupported"
    assert np.isnan(board.loc["esprit", "rabi"]["solved"])
    assert board.loc["ml", "rabi"]["seconds"] > 0


def test_a_plug_in_sees_terms_and_states_and_no_value(tmp_path):
    seen = []

    def middle(problem):
        seen.append(problem)
        guess = (problem.lower + problem.upper) / 2
        return lambda traces: hamid_jax.Estimates(np.tile(guess, (len(traces), 1)))

    board = hamid_jax.sweep(tmp_path, task="chain2", estimator=middle, figures=False)
    (problem,) = seen
    assert problem.terms["X1 X2"] == "d_1_2/2"
    assert (problem.states, problem.observables) == (("y+ 0",), ({"X1": "1"},))
    assert "value" not in json.dumps(problem.model)
    errors = pd.read_csv(tmp_path / "instances.csv").query("estimator == 'middle'")["error"]
    assert np.sqrt((errors**2).mean()) == pytest.approx(1, abs=0.1)
    own = board[board["estimator"] == "middle"].iloc[0]
    assert own["solved"] < 0.05 and own["wrongly_ok"] > 0.95


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"task": "chain33"}, "did you mean 'chain3'"),
        ({"task": "chain2", "sigma": 0.3}, "fixes sigma itself"),
        ({"task": "chain2", "tier": "half"}, "choose from quick, full"),
    ],
)
def test_a_task_is_frozen(keys, message, tmp_path):
    with pytest.raises(hamid_jax.InputError, match=message):
        hamid_jax.sweep(tmp_path, **keys)


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    export(folder := tmp_path_factory.mktemp("tasks"), ["rabi"], "full", force=False)
    return folder


def true_rows(count=64):
    truths = [instances_of(all_tasks()["rabi"])[k].truth for k in range(count)]
    return [
        ["rabi", k, name, value, 0.01, "ok", 0.5]
        for k, truth in enumerate(truths)
        for name, value in zip(("f", "rate"), truth, strict=True)
    ]


def scored(rows, folder, name="mine", tier=None):
    with (folder / "answers.csv").open("w", newline="") as file:
        header = ["task", "instance", "parameter", "value", "stderr", "status", "seconds"]
        csv.writer(file).writerows([header, *rows])
    board, faults = score(folder / "answers.csv", name, folder / "board", tier)
    board = board.leaderboard
    return board[board["estimator"] == name].iloc[0], "\n".join(faults)


def test_an_export_holds_no_truth_and_is_not_overwritten(exported):
    assert "value" not in (exported / "rabi" / "0" / "model.yaml").read_text()
    blank = pd.read_csv(exported / "answers.csv")
    assert len(blank) == 128 and blank[["value", "stderr", "status"]].isna().all(axis=None)
    with pytest.raises(hamid_jax.InputError, match="--force"):
        export(exported, ["rabi"], "full", force=False)


def test_faulty_answers_are_named_and_unsolved(tmp_path):
    rows = true_rows()
    rows[0][3], rows[2][3], rows[4][4], rows[6][2] = "", "1.2.3", -1, "F"
    rows += [rows[8], ["rabbi", 0, "f", 1], ["rabi", 64, "f", 1]]
    del rows[10:12]
    own, faults = scored(rows, tmp_path)
    assert (own["solved"], own["instances"], own["wrongly_ok"]) == (58 / 64, 64, 0)
    for words in (
        "missing answers count as unsolved: instance 0 (f), instance 5",
        "instance 1 (line 4: the value '1.2.3'), instance 2 (line 6: the stderr '-1'), instance 3",
        "repeated answers count as unsolved: instance 4",
        "rows of no task",
        "rows of no instance",
    ):
        assert words in faults
    own, faults = scored(true_rows(4), tmp_path)  # these replace them
    assert own["solved"] == 4 / 64 and "missing answers" in faults
    own, faults = scored(true_rows(4), tmp_path, tier="quick")
    assert (own["solved"], own["instances"], own["seconds"], faults) == (1, 4, 0.5, "")
    own, _ = scored([[*row[:3], "", "", "unsupported"] for row in true_rows()], tmp_path)
    assert own["state"] == "unsupported" and np.isnan(own["solved"])


def test_all_methods_are_scored_on_the_same_instances(tmp_path):
    rows = true_rows()
    rows[0][3:5] = 99, ""  # far off, with an error for the other value alone
    assert scored(rows, tmp_path, "full")[0]["wrongly_ok"] == 1 / 64
    own, _ = scored(true_rows(4), tmp_path, "quick", "quick")
    assert (own["solved"], own["answered"], own["state"]) == (4 / 64, 4, "unfinished")
    page = (tmp_path / "board" / "leaderboard.html").read_text()
    assert "quick gives values for 4 of the 64 instances of rabi (it has the quick tier" in page


PLUG_IN = """
import numpy as np
from hamid_jax import Estimates

def spoiler(problem):
    for array in (problem.times, problem.lower, problem.upper):
        array *= 7
    return lambda traces: 1 / 0

def mine(problem):
    assert problem.upper[0] == 3 and problem.times[-1] < 10
    return lambda traces: Estimates(np.ones((len(traces), 2)), np.full(len(traces), "first"))
"""


@slow
def test_a_module_is_run_again_once_it_is_edited_and_a_crash_solves_nothing(tmp_path):
    line = ["suite", "run", "--estimator", "own.spoiler", "own.mine", "--tasks", "rabi"]
    for word in ("first", "second", "first"):
        (tmp_path / "own.py").write_text(PLUG_IN.replace("first", word))
        out, _ = hamid(*line, "--tier", "quick", "--out", "board", cwd=tmp_path, status=1)
        rows = pd.read_csv(tmp_path / "board" / "instances.csv").set_index("estimator")
        assert rows.loc["mine", "status"].tolist() == [word] * 4
    assert rows.loc["spoiler", "solved"].tolist() == [0] * 4
    assert "division by zero, at own.py:8" in out


@slow
def test_the_example_enters_by_files_alone(exported, tmp_path):
    folder = shutil.copytree(exported, tmp_path / "tasks")
    finish(start(folder, python=[EXAMPLES / "by_files.py"]))
    hamid("suite", "score", folder / "answers.csv", "--name", "scan", "--out", tmp_path / "board")
    board = pd.read_csv(tmp_path / "board" / "leaderboard.csv").set_index("estimator")
    assert board.loc["scan", "solved"] > 0.7
    assert board.loc["ml", "source"] == "archive"


@slow
@pytest.mark.parametrize("name", ["chevron", "amplification", "terms3"])
def test_identify_reads_what_is_exported(name, tmp_path):
    export(tmp_path, [name], "quick", force=False)
    task, folder = all_tasks()[name], tmp_path / name / "0"
    found = hamid_jax.identify(folder / "trace.csv", folder / "model.yaml", effort="quick")
    instances, values = instances_of(task), found.parameters | found.terms
    answer = [values[n].value if n in values else 0.0 for n in instances.problem.names]
    errors = (answer - instances[0].truth) / instances.deviations
    assert np.sqrt(np.mean(errors**2)) < SOLVED_WITHIN


def test_the_page_in_a_browser(needs, tmp_path):
    name = "=<img src=x onerror=alert(1)>"
    scored(true_rows(), tmp_path, name)
    assert f"'{name}" in (tmp_path / "board" / "leaderboard.csv").read_text()
    with opened_browser(needs) as browser:
        browser.get((tmp_path / "board" / "leaderboard.html").as_uri())
        pictures = browser.find_elements("tag name", "img")
        assert [each.get_property("naturalWidth") for each in pictures] == [1400] * 3
        assert name in [each.text for each in browser.find_elements("css selector", "thead th")]
        browser.find_element("link text", "Tasks").click()
        assert browser.execute_script("return scrollY") > 0
        for width in (1400, 400):
            browser.set_window_size(width, 800)
            page = "document.documentElement"
            assert browser.execute_script(f"return {page}.scrollWidth <= {page}.clientWidth")
        assert not browser.get_log("browser")
