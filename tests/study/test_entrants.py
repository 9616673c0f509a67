"""What an entrant of the suite is given, what its faults cost, and the adaptive track."""

import json
import shlex
import sys

import numpy as np
import pandas as pd
import pytest

import hamid_jax
from hamid_jax import Estimates, InputError
from hamid_jax.api.suite import export, score
from hamid_jax.study.suite.instances import instances_of
from hamid_jax.study.task import all_tasks
from tests.commands import EXAMPLES, hamid

QUICK = {"tier": "quick", "figures": False}
SECRET = 314159265358979323846264338327


def rows_of(folder, name):
    return (
        pd.read_csv(folder / "instances.csv", dtype={"fault": str})
        .query("estimator == @name")
        .fillna({"fault": ""})
    )


def test_a_fault_costs_its_instance_alone(tmp_path):
    instances = instances_of(all_tasks()["rabi"])

    def refuse():
        raise InputError("too noisy")

    faults = {
        1: lambda: 1 / 0,
        5: lambda: sys.exit(3),
        6: refuse,
        9: lambda: Estimates(np.ones((1, 7))),
        10: lambda: Estimates(np.ones((1, 2)), stderr=np.ones(3)),
        12: lambda: None,
    }

    def flaky(problem):
        def estimate(traces):
            own = [next(k for k in range(64) if (instances[k].values == t).all()) for t in traces]
            for k in faults.keys() & set(own):
                return faults[k]()
            return Estimates(np.array([instances[k].truth for k in own]))

        return estimate

    board = hamid_jax.sweep(tmp_path, task="rabi", estimator=flaky, figures=False)
    own, rows = board.set_index("estimator").loc["flaky"], rows_of(tmp_path, "flaky")
    assert (own["solved"], own["state"]) == (58 / 64, "done")
    assert rows["instance"][rows["fault"] != ""].tolist() == list(faults)
    for words in ("instance 1: ZeroDivision", "instance 5: SystemExit: 3", "6: InputError: too"):
        assert words in own["faults"]


def test_an_exit_while_it_is_built_fails_that_method_alone(tmp_path):
    methods = {"quitter": lambda problem: sys.exit("no"), "ml": {}}
    with pytest.raises(hamid_jax.RunError, match="SystemExit: no"):
        hamid_jax.sweep(tmp_path, task="rabi", estimator=methods, **QUICK)
    assert rows_of(tmp_path, "ml")["source"].eq("here").all()


@pytest.mark.parametrize("task", ["few-shots-3", pytest.param("counts10", marks=pytest.mark.slow)])
def test_a_plug_in_gets_the_counts_that_an_export_has(task, tmp_path):
    seen = []

    def counting(problem):
        def estimate(traces, counts):
            seen.append((problem, counts[0]))
            return Estimates(np.zeros((len(traces), len(problem.names))))

        estimate.takes_counts = True
        return estimate

    hamid_jax.sweep(tmp_path / "board", task=task, estimator=counting, **QUICK)
    export(tmp_path, [task], "quick", force=False)
    written = pd.read_csv(tmp_path / task / "0" / "trace.csv", dtype={"outcome": str})
    (problem, given), order = seen[0], ["state", "basis", "t", "outcome"]
    given, written = (each.sort_values(order, ignore_index=True) for each in (given, written))
    pd.testing.assert_frame_equal(given, written, check_dtype=False)
    assert problem.shots.min() == all_tasks()[task].shots


def test_a_problems_traces_and_derivatives_are_the_closed_forms():
    problem = instances_of(all_tasks()["rabi"]).problem
    points, t = np.random.default_rng(0).uniform(0.3, 0.6, (70, 2)), problem.times
    f, rate = points.T[:, :, None]
    traces = (1 - np.cos(2 * np.pi * f * t) * np.exp(-rate * t)) / 2
    # A jump X leaves the axis of this rotation alone, so the fringe decays and keeps its frequency.
    np.testing.assert_allclose(problem.predict(points)[:, :, 0], traces, atol=1e-9)
    by_rate = t * (0.5 - traces[0])
    np.testing.assert_allclose(problem.jacobian(points[0])[:, 0, 1], by_rate, atol=1e-8)


@pytest.mark.parametrize("name", ["fft-fit", "scipy-restarts", "scipy-de"])
def test_a_baseline_reaches_the_bound_with_honest_errors(name, tmp_path):
    board = hamid_jax.sweep(tmp_path, task="rabi", estimator=name, seed=2, figures=False).iloc[0]
    assert board["solved"] > 0.9 and board["error_over_bound"] < 1.1
    assert board["coverage"] > 0.88 and board["wrongly_ok"] < 0.05


def test_a_secret_round_shows_its_seed_nowhere(tmp_path):
    export(tasks := tmp_path / "tasks", ["rabi"], "quick", False, SECRET)
    answers = pd.read_csv(tasks / "answers.csv")
    truths = [instances_of(all_tasks()["rabi"], SECRET)[k].truth for k in range(4)]
    assert not np.allclose(truths[0], instances_of(all_tasks()["rabi"], SECRET + 1)[0].truth)
    answers.assign(value=np.ravel(truths)).to_csv(tasks / "answers.csv", index=False)
    with pytest.raises(InputError, match="another seed"):
        score(tasks / "answers.csv", "mine", tmp_path / "board")
    board, _ = score(tasks / "answers.csv", "mine", tmp_path / "board", seed=SECRET)
    assert board.leaderboard[["estimator", "solved"]].to_numpy().tolist() == [["mine", 1]]
    shown = [*tasks.rglob("*.*"), *(tmp_path / "board").glob("*.*")]
    assert not [path for path in shown if str(SECRET)[1:7].encode() in path.read_bytes()]


def entered(folder, entrant, **keys):
    hamid_jax.sweep(folder, task="find-frequency", policy={"own": entrant}, **QUICK | keys)
    return rows_of(folder, "own")


def test_the_laboratory_measures_the_closed_form_and_keeps_to_its_budget(tmp_path):
    seen = []

    def entrant(laboratory):
        for plan, message in (
            ({"channel": ["x"], "t": 1000, "shots": 101}, "costs 101000, and 100000 is left"),
            ({"channel": ["x"], "t": 1, "shots": 1e300}, "costs"),
            ({"channel": ["x"], "t": 0, "shots": 1}, "would cost nothing"),
            ({"channel": ["x"], "t": 1, "shots": -5}, "whole number"),
            ({"channel": ["x"], "t": np.nan, "shots": 1}, "finite"),
            ({"channel": ["z"], "t": 1, "shots": 1}, "unknown channel"),
            ({"channel": ["x"] * 5, "t": 1, "shots": 1}, "1 to 4 rows"),
            ({"t": [1]}, "has the columns"),
        ):
            with pytest.raises(InputError, match=message):
                laboratory.measure(plan)
        rows = laboratory.measure({"channel": ["y", "x"], "t": [3.2, 1], "shots": 20_000})
        seen.append((rows, laboratory.left, laboratory.predict([0.1], [3, 1])))
        for _ in range(laboratory.rounds_left):
            laboratory.measure({"channel": ["x"], "t": 1, "shots": 1})
        laboratory.measure({"channel": ["x"], "t": 1, "shots": 1})

    with pytest.raises(hamid_jax.RunError, match=r"failed on all .* all 24 rounds are used"):
        entered(tmp_path, entrant)
    (measured, left, predicted), (f,) = (
        seen[0],
        instances_of(all_tasks()["find-frequency"])[0].truth,
    )
    exact = 0.5 - 0.45 * np.array([np.sin(6 * np.pi * f), np.cos(2 * np.pi * f)])
    np.testing.assert_allclose(measured["value"], exact, atol=0.015)
    assert (measured["t"].tolist(), left) == ([3, 1], 20_000)
    assert predicted[0, 1] == pytest.approx(0.5 - 0.45 * np.sin(0.6 * np.pi))


def piped(command, **options):
    target = "hamid_jax.study.suite.pipe.through_a_pipe"
    return {"_target_": target, "command": shlex.join([sys.executable, *command]), **options}


def test_a_program_enters_through_a_pipe(tmp_path):
    rows = entered(tmp_path, piped([str(EXAMPLES / "by_pipe.py")]))
    assert (rows["score"] > 9).all() and (rows["seconds"] > 0).all()


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("pass", "ended with no answer"),
        ("print('hello')", "no JSON object"),
        ("import time; time.sleep(60)", "time is up"),
        (f"print({json.dumps({'values': {'g': 1}})!r})", "a number for each target"),
        (f"print({json.dumps({'measure': 3})!r})", "plan was refused"),
    ],
)
def test_a_program_that_breaks_the_protocol_is_told_how(code, message, tmp_path):
    with pytest.raises(hamid_jax.RunError, match=message):
        entered(tmp_path, piped(["-c", code], seconds=0.5 if "sleep" in code else 60))


@pytest.mark.slow
def test_our_policy_comes_near_the_limit_there(tmp_path):
    board = hamid_jax.sweep(tmp_path, task="find-fringe", policy="auto", seed=3, figures=False)
    assert board["error_over_bound"].iloc[0] < 1.3 and board["wrongly_ok"].iloc[0] == 0


@pytest.mark.slow
def test_a_sweep_takes_a_function_by_its_module(tmp_path):
    (tmp_path / "own.py").write_text((EXAMPLES / "plugin" / "restarts.py").read_text())
    keys = ["n=1", "model.tolerance=0.2", "ensemble=0.1", "sigma=0.1", "trials=2", "figures=false"]
    hamid("sweep", "-m", "estimator=spectral,own.restarts", *keys, "out=a", cwd=tmp_path)
    seconds = pd.read_csv(tmp_path / "a" / "summary.csv").set_index("estimator")["seconds"]
    assert sorted(seconds.index) == ["restarts", "spectral"] and (seconds > 0).all()
