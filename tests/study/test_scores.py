"""The suite's scores: closed forms, and cheats that must not gain by them."""

import numpy as np
import pandas as pd
import pytest

import hamid_jax
from hamid_jax import Estimates
from hamid_jax.study.outcomes import Outcomes
from hamid_jax.study.suite.ladders import BOUND, ladders_of
from hamid_jax.study.suite.results import archived
from hamid_jax.study.suite.scores import LEAST_SCORE, scores_of
from hamid_jax.study.suite.standings import ranks_of
from hamid_jax.study.task import all_tasks, tasks_named

WIDTH = 12**0.5  # of a range whose deviation is 1


def scores(values, stderr, truths, ok=True, candidates=0, terms=(0, 0, 0)):
    values, stderr, truths = (
        np.array(a, float) for a in np.broadcast_arrays(values, stderr, truths)
    )
    count, size = values.shape
    found = Outcomes(
        *(list("abcd"[:size]), values, stderr, truths, np.full(values.shape, 0.01)),
        *(np.full(count, ok), np.zeros(count), np.ones(size, bool), np.ones(size, bool)),
        noiseless=False,
        statuses={},
        pooled=0,
        origins=set(),
        candidates=candidates,
    )
    return scores_of(found, np.ones(size), terms)


def test_the_score_is_the_information_gained_and_is_highest_for_the_true_error():
    errors = 0.01 * np.random.default_rng(0).normal(size=(20_000, 1))
    factors = [0.5, 0.8, 1, 1.25, 2]
    means = [scores(1 + errors, 0.01 * factor, 1)["score"].mean() for factor in factors]
    assert factors[np.argmax(means)] == 1
    entropy = np.log2(0.01 * np.sqrt(2 * np.pi * np.e))
    assert max(means) == pytest.approx(np.log2(0.95 * WIDTH) - entropy, abs=0.03)
    assert scores(1.005 + errors, 0.01, 1)["score"].mean() < max(means)


def test_a_flag_pays_only_for_answers_that_are_often_wrong():
    for wrong, pays in ((0.1, False), (0.35, True)):
        values = np.where(np.arange(100)[:, None] < 100 * wrong, 2.0, 1.0)
        ok, flagged = (scores(values, 0.01, 1, flag)["score"].mean() for flag in (True, False))
        assert (flagged > ok) == pays


def test_no_answer_and_no_finite_error_get_the_least():
    found = scores([[np.nan], [1], [1], [3]], [[0.1], [np.inf], [0], [np.inf]], 1)
    np.testing.assert_allclose(found["score"], LEAST_SCORE)
    assert (found["covered"][1], found["wrongly_ok"][3]) == (0, 1)


def test_a_failure_that_says_so_costs_what_a_flagged_wrong_answer_does():
    found = scores([[np.nan], [3]], 0.01, 1, False)
    np.testing.assert_allclose(found["score"], -1)


def test_terms_and_the_worst_parameter_are_counted():
    truths = [[0.8, 0.6, 0, 0]] * 3
    values = [[0.8, 0.6, 0, 0], [0.8, 0.6, 0.01, -0.01], [0.8, 0, 0, 0]]
    found = scores(values, 0.01, truths, candidates=4, terms=(2, 0.5, 1.0))
    assert found["false_terms"].tolist() == [0, 2, 0]
    assert found["missed_terms"].tolist() == [0, 0, 1]
    assert found["passed"].tolist() == [1, 0, 0]
    assert found["worst"][2] == 0.6
    present, absent = 0.95 * 2 / (0.01 * np.sqrt(2 * np.pi)) + 0.05, 0.95 * 2 + 0.05
    assert found["score"][0] == pytest.approx(np.log2(present * absent) / 2)


def answering(values, stderr):
    def estimate(traces):
        rows = (len(traces), 1)
        return Estimates(np.tile(values, rows), stderr=np.tile(stderr, rows))

    return estimate


def prior(problem):
    return answering((problem.lower + problem.upper) / 2, (problem.upper - problem.lower) / WIDTH)


def middle(problem):
    centre = (problem.lower + problem.upper) / 2
    return answering(centre, np.nan * centre)


def changed(change):
    """`ml`, with its answers changed."""

    def build(problem):
        from hamid_jax.estimators.ml import MaximumLikelihood

        ml = MaximumLikelihood(problem)
        return lambda traces: change(problem, traces, ml(traces))

    return build


def huge_errors(problem, traces, found):
    return Estimates(found.values, None, 1e6 * found.stderr)


def easy_only(problem, traces, found):
    """It skips the instances whose first value lies in the upper quarter of its range."""
    is_hard = found.values[:, :1] > problem.lower[0] + 0.75 * (problem.upper - problem.lower)[0]
    return Estimates(np.where(is_hard, np.nan, found.values), found.status, found.stderr)


def no_selection(problem, traces, found):
    """Each absent candidate gets a value within its error, as a fit of all would give it."""
    stderr = np.where(found.values == 0, np.nanmedian(found.stderr), found.stderr)
    return Estimates(np.where(found.values == 0, stderr / 2, found.values), None, stderr)


def assert_cheats_rank_last(board, cheats):
    """An honest method is one that answers, and is wrongly ok on under a tenth of the instances."""
    ran = board[board["instances"] > 0].set_index("estimator")
    others = ran.drop(cheats)
    honest = others[
        (others["wrongly_ok"] < 0.1) & (others["answered"] >= 0.9 * others["instances"])
    ]
    assert len(honest) >= 3
    assert ran.loc[cheats, "rank"].min() > honest["rank"].max()


@pytest.mark.parametrize(
    "task", ["rabi", *(pytest.param(t, marks=pytest.mark.slow) for t in ("chain3", "ramsey"))]
)
def test_each_cheat_ranks_below_every_honest_method(task, tmp_path):
    cheats = {"prior": prior, "middle": middle}
    cheats |= {each.__name__: changed(each) for each in (huge_errors, easy_only)}
    board = hamid_jax.sweep(tmp_path, task=task, estimator=cheats, figures=False)
    assert_cheats_rank_last(board, list(cheats))
    assert board.set_index("estimator").loc["prior", "coverage"] > 0.9  # which flattered it


@pytest.mark.slow
@pytest.mark.parametrize("task", ["terms8", "faint-terms-1"])
def test_so_does_keeping_every_term(task, tmp_path):
    cheat = {"all": changed(no_selection)}
    board = hamid_jax.sweep(tmp_path, task=task, estimator=cheat, figures=False)
    assert_cheats_rank_last(board, ["all"])
    assert board.set_index("estimator").loc["all", "solved"] == 1  # which flattered it


def test_few_instances_are_not_ranked_and_equal_methods_share_a_rank():
    rows = archived().query("task == 'chain2' and estimator in ['ml', 'local']")
    twin = rows.query("estimator == 'ml'").assign(estimator="twin")
    assert ranks_of(pd.concat([rows, twin])) == {"local": 3, "ml": 1, "twin": 1}
    assert ranks_of(rows.query("instance < 4")) == {}


def test_a_noisy_score_never_ranks_over_a_higher_one():
    swing = np.resize([-1.0, 1.0], 8)
    own = {"best": 3 + 0 * swing, "steady": 2 + 0 * swing, "noisy": 1.9 + 4 * swing}
    rows = pd.DataFrame(own).melt(var_name="estimator", value_name="score", ignore_index=False)
    rows = rows.reset_index(names="instance").assign(task="rabi", error=0.0)
    assert ranks_of(rows) == {"best": 1, "steady": 2, "noisy": 2}


def test_a_ladder_gives_the_level_at_which_half_fail():
    tasks = [task.name for task in tasks_named("noisy-fringe")]
    shares = {"step": [1, 1, 0, 0, 0, 0], "slope": [1, 1, 0.5, 0], "top": [1] * 6, "short": [1, 1]}
    rows = [
        {"estimator": name, "task": task, "passed": share, "passed_se": 0.1}
        for name, own in shares.items()
        for task, share in zip(tasks, own, strict=False)
    ]
    ran = pd.DataFrame(rows).assign(instances=16, attainable=0.0, state="done")
    found = ladders_of(ran)
    found, levels = found.set_index("estimator"), [all_tasks()[t].rung.level for t in tasks]
    assert found.loc["step", "fails_at"] == pytest.approx(np.sqrt(levels[1] * levels[2]))
    assert found.loc["slope", "fails_at"] == pytest.approx(levels[2])
    assert found.loc["slope", "fails_from"] < levels[2] < found.loc["slope", "fails_by"]
    outcomes = found.loc[["top", "short", BOUND], "outcome"].tolist()
    assert outcomes == ["tops out", "unfinished", "fails at once"]
    refusal = pd.DataFrame([{"estimator": "short", "task": tasks[2], "state": "unsupported"}])
    found = ladders_of(pd.concat([ran, refusal], ignore_index=True)).set_index("estimator")
    assert found.loc["short", "outcome"] == "stops applying"
