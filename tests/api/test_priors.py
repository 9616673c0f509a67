"""Priors from the model and from earlier results, warm starts, and fits in time order."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import hamid_jax
from hamid_jax import InputError, identify, simulate
from tests.api.test_results import PAIR, RAMSEY, SHOTS, TIMES, fringe


def day(seed, f=0.4, times=TIMES, shots=SHOTS):
    counts = np.random.default_rng(seed).binomial(shots, fringe(times, f, 12))
    return pd.DataFrame({"t": times, "p": counts / shots})


def with_priors(**priors):
    return RAMSEY | {"parameters": {name: {"prior": own} for name, own in priors.items()}}


@pytest.fixture(scope="module")
def monday():
    return identify(day(1), RAMSEY, shots=SHOTS)


def test_a_stated_prior_gives_the_mode_of_the_posterior():
    data = day(2, times=TIMES[:8], shots=50)
    fit = identify(
        data, with_priors(f={"normal": [-0.41, 0.01]}, T2={"lognormal": [10, 0.3]}), shots=50
    )

    def cost(x):
        p, y = fringe(TIMES[:8], x[0], np.exp(x[1])), data["p"]
        prior = ((x[0] + 0.41) / 0.01) ** 2 + ((x[1] - np.log(10)) / 0.3) ** 2
        return prior / 2 - 50 * (y * np.log(p) + (1 - y) * np.log(1 - p)).sum()

    f, log = minimize(cost, [-0.41, 2.3], method="Nelder-Mead", options={"xatol": 1e-9}).x
    assert (fit.status, fit.warnings, fit.from_prior) == (
        "ok",
        [],
        ["T2"],
    )  # the sign is the prior's
    assert [own.value for own in fit.parameters.values()] == pytest.approx([f, np.exp(log)], 1e-3)


def test_yesterdays_result_counts_as_its_data_would(monday, tmp_path):
    monday.save(tmp_path / "monday.json")
    both = identify([day(1), day(2)], RAMSEY, shots=SHOTS)
    passed = identify(day(2), RAMSEY, shots=SHOTS, prior=tmp_path / "monday.json")
    for name, own in both.parameters.items():
        assert passed.parameters[name].value == pytest.approx(own.value, abs=0.1 * own.stderr)
        assert passed.parameters[name].stderr == pytest.approx(own.stderr, rel=0.06)
    drifted = identify(day(2), RAMSEY, shots=SHOTS, prior=monday, drift={"f": 1.0})
    assert drifted.parameters["f"].stderr == pytest.approx(monday.parameters["f"].stderr, rel=0.06)


@pytest.mark.parametrize("f", [0.405, 0.9])
def test_data_that_contradict_their_prior_stand_alone(monday, f):
    fit, alone = (identify(day(3, f), RAMSEY, shots=SHOTS, prior=p) for p in (monday, None))
    assert fit.status == "prior_conflict"
    assert "contradict the prior" in fit.warnings[0]
    assert fit.parameters["f"].value == pytest.approx(alone.parameters["f"].value, abs=1e-5)


def test_a_start_is_only_where_to_look_first(monday):
    starts = [monday, {"f": 0.4}, {"f": 1.3, "T2": 2}]
    fits = identify([day(2)] * 3, RAMSEY, shots=SHOTS, each=True, start=starts, effort="quick")
    alone = identify(day(2), RAMSEY, shots=SHOTS, start=monday, effort="quick")
    assert alone.routes == ["given start"]
    assert np.ptp([fit.parameters["f"].value for fit in fits]) < 2e-5


def test_a_sequence_notices_a_jump_and_goes_on_from_it(tmp_path):
    traces = [day(1), day(2), day(0).assign(p=np.nan), day(3, 0.42), day(4, 0.42)]
    fits = identify(traces, RAMSEY, shots=SHOTS, each=True, sequential=True, drift={"f": 1e-4})
    assert [fit.status for fit in fits] == ["ok", "ok", "bad_input", "prior_conflict", "ok"]
    table = hamid_jax.history(fits, plot=tmp_path / "week.png")
    errors = table[table["name"] == "T2"]["stderr"].to_numpy()
    assert errors[[1, 3]] / errors[[0, 2]] == pytest.approx([0.5**0.5] * 2, abs=0.07)


def test_bitstrings_take_a_prior_on_the_sparse_solver_too():
    model = PAIR | {"candidates": ["Z2"]}
    first, second = (simulate(PAIR, times=TIMES[:12], shots=300, seed=k) for k in (1, 2))
    earlier = identify(first, model)
    later = identify(second, model, prior=earlier, start=earlier, effort="quick")
    assert later.parameters["J"].stderr / earlier.parameters["J"].stderr == pytest.approx(
        0.7, abs=0.1
    )


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"drift": {"f": 0.1}}, "has none"),
        ({"drift": {"g": 0.1}}, "no parameter"),
        ({"prior": {"f": 0.4}}, "result of `identify`"),
        ({"start": {"f": "fast"}}, "finite number"),
        ({"shots": {"q": 10}}, "no channel"),
        ({"shots": [10, 20], "each": True}, "give one each"),
        ({"sequential": True}, "each=True"),
    ],
)
def test_bad_arguments_are_named(keywords, words):
    with pytest.raises(InputError, match=words):
        identify(day(1), RAMSEY, **keywords)


@pytest.mark.slow
def test_after_a_conflict_the_alias_nearest_to_the_prior_stands():
    model = with_priors(f={"normal": [8.39, 0.001]}, T2={"lognormal": [10, 0.3]})
    fit = identify(day(5), model, shots=SHOTS)  # 0.4 and 8.4 are aliases at this step
    assert fit.status == "prior_conflict"
    assert fit.parameters["f"].value == pytest.approx(8.4, abs=1e-3)
