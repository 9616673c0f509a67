import subprocess
import sys

import numpy as np
import pytest

from hamid_jax import InputError
from hamid_jax.api.runs import compare
from hamid_jax.study.comparison import FALSE_ALARMS
from hamid_jax.study.significance import error_tests
from hamid_jax.study.store import Store
from tests.commands import ROOT
from tests.study.invented import invent

ERRORS = {
    "normal": lambda random, size: random.normal(size=size),
    "heavy": lambda random, size: random.standard_t(2, size),
    "skewed and biased": lambda random, size: 3 + random.lognormal(0, 0.8, size),
}


def alarms(draw, sizes, widening=1.0, pairs=100, parameters=5):
    """Of `pairs` comparisons of one cell, which has two tests a parameter and four of counts."""
    random, threshold = np.random.default_rng(0), FALSE_ALARMS / (2 * parameters + 4)
    return sum(
        any(
            test.p_value < threshold
            for _ in range(parameters)
            for test in error_tests(
                draw(random, sizes[0]), wider(draw(random, sizes[1]), widening)
            ).values()
        )
        for _ in range(pairs)
    )


def wider(errors, factor):
    return np.median(errors) + factor * (errors - np.median(errors))


@pytest.mark.parametrize("sizes", [(1000, 1000), (16, 1000), (1000, 16)], ids=str)
@pytest.mark.parametrize("kind", ERRORS)
def test_at_most_2_of_100_pairs_raise_a_false_alarm(kind, sizes):
    assert alarms(ERRORS[kind], sizes) <= 2


@pytest.mark.parametrize("kind", ERRORS)
def test_a_spread_15_percent_wider_is_caught_in_95_of_100(kind):
    assert alarms(ERRORS[kind], (4000, 4000), widening=1.15) >= 95


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    out = tmp_path_factory.mktemp("old")
    invent(out, sigma=[0.01, 0.02], trials=2000)
    return out


def widen(trials):
    trials["error"][:, 2] *= 1.2


def shift(trials):
    trials["error"][:, 2] -= 0.006


def fail(trials):
    trials["error"][:20], trials["status"][:20] = np.nan, "no_fit"


def miss(trials):
    trials["excess_chi2"][:20] = 50


def overclaim(trials):
    trials["stderr"][:30] /= 100


@pytest.mark.parametrize(
    ("harm", "measure"),
    [
        (widen, "spread"),
        (shift, "bias"),
        (fail, "failed"),
        (miss, "missed"),
        (overclaim, "wrong_ok"),
    ],
)
def test_the_cell_that_got_worse_is_named_with_the_reason(old, tmp_path, harm, measure):
    def change(cell, trials):
        return cell.sigma == 0.02 and harm(trials)

    invent(tmp_path, change, estimator="spectral", sigma=[0.01, 0.02], seed=1, trials=2000)
    found = compare(old, tmp_path)
    assert found.worse
    assert found.table[found.table.worse].measure.tolist() == [measure]
    verdict, cell, reason = str(found).splitlines()
    assert verdict.startswith("Worse in 1 of 2 matching cells")
    assert cell.startswith("ml → spectral") and "sigma=0.02" in cell
    assert reason.startswith(f"  {measure}")
    assert not compare(tmp_path, old).worse


def test_seeds_are_pooled_and_estimators_match_by_name(old, tmp_path):
    def change(cell, trials):
        trials["error"] *= 1 if cell.estimator.name == "ml" else 5

    for seed in (1, 2):
        invent(tmp_path, change, estimator=["ml", "spectral"], seed=seed)
    found = compare(old, tmp_path)
    assert not found.worse
    assert (found.table.cell.nunique(), len(found.table)) == (1, 14)
    assert str(found).count("Not compared") == 2


@pytest.mark.parametrize(
    "other",
    [{"sigma": 0.5}, {"ensemble": 0.1}, {"defect": "zz"}, {"estimator": ["spectral", "markov"]}],
    ids=str,
)
def test_no_matching_cell_is_bad_input(old, tmp_path, other):
    invent(tmp_path, **other)
    with pytest.raises(InputError, match="no cells match"):
        compare(old, tmp_path)


def test_a_cell_that_no_longer_runs_is_worse(old, tmp_path):
    invent(tmp_path)
    (cell,) = Store.open(tmp_path).cells()
    next(cell.folder.glob("*.parquet")).unlink()
    cell.write("stop", {"state": "error", "reason": "broken"})
    assert "no longer runs" in str(found := compare(old, tmp_path))
    assert found.worse


@pytest.mark.parametrize(("error", "worse"), [(1e-9, False), (1e-3, True)])
def test_without_noise_rounding_is_no_change(tmp_path, error, worse):
    for name, size in (("old", 1e-13), ("new", error)):
        errors = size * np.random.default_rng(0).normal(1, 1, (200, 5))
        invent(tmp_path / name, lambda _, trials, e=errors: trials.update(error=e), sigma=0)
    assert compare(tmp_path / "old", tmp_path / "new").worse == worse


def test_folders_of_format_1_compare_without_jax():
    code = (
        "import sys; from hamid_jax.api.runs import compare; "
        "print(compare(sys.argv[1], sys.argv[1])); assert 'jax' not in sys.modules"
    )
    command = [sys.executable, "-c", code, ROOT / "tests" / "study" / "run-v1"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    assert run.stdout.startswith("No worse in any of 2 matching cells")
