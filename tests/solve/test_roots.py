import numpy as np
import pytest

from bench.workload import chain
from hamid_jax import InputError
from hamid_jax.model.dynamics import derive
from hamid_jax.model.model import load_model
from hamid_jax.solve import generic, roots
from hamid_jax.solve.equations import derive_equations
from hamid_jax.solve.roots import RootFinder
from tests.commands import ROOT
from tests.solve.systems import CIRCLE, TARGETS, assert_all_roots


def test_the_tracker_alone_finds_every_root():
    found, pooled = RootFinder(CIRCLE, None).solve(TARGETS)
    assert_all_roots(found, TARGETS)
    assert not pooled.any()


def test_what_the_tracker_loses_goes_to_the_pool_and_is_counted(pool, monkeypatch):
    finder = RootFinder(CIRCLE, pool)
    for name in ("BOLD", "STEADY", "CAREFUL"):
        monkeypatch.setattr(roots, name, getattr(roots, name)._replace(rounds=(1,)))
    found, pooled = finder.solve(TARGETS)
    assert_all_roots(found, TARGETS)
    assert pooled.all()


def test_generic_roots_are_cached_and_a_damaged_cache_is_mended(tmp_path, monkeypatch):
    monkeypatch.setenv("HAMID_CACHE", str(tmp_path))
    first = generic.generic_instance(CIRCLE, None)
    (path,) = tmp_path.glob("roots/*")
    path.write_text(path.read_text()[:40])
    np.testing.assert_allclose(generic.generic_instance(CIRCLE, None).roots, first.roots)
    monkeypatch.delattr(generic, "track")
    assert_all_roots([generic.generic_instance(CIRCLE, None).roots], [first.target])


def test_the_papers_equations_are_derived_and_have_its_second_solution():
    equations = derive_equations(chain(3).dynamics, "transfer")
    assert equations.squared.tolist() == [False, False, False, True, True]
    system = equations.every.select(equations.chosen)
    target = system(np.array([1.3, 2.4, 1.7, 4.3**2, 5.2**2]))
    np.testing.assert_allclose(np.abs(target), [1.3, 101.4, 37.173, 1966.4892, 1407.01176])
    second = system(np.array([1.3, 2.0702, 2.9982, 19.7959, 23.4219]))
    np.testing.assert_allclose(second, target, rtol=1e-4)


def test_systems_that_cannot_be_finished_are_refused():
    for large in (chain(5).dynamics, derive(load_model(ROOT / "examples/open.yaml"))):
        with pytest.raises(InputError, match=r"too large to finish.*estimator=ml"):
            derive_equations(large, "transfer")
    blind = derive(load_model(ROOT / "tests/cases/ising3-blind/model.yaml"))
    with pytest.raises(InputError, match="no isolated roots"):
        derive_equations(blind, "transfer")
