import numpy as np
import pytest

from bench.workload import chain
from hamid_jax import InputError
from hamid_jax.device.blocks import capacity_for
from hamid_jax.device.placement import to_host
from hamid_jax.device.rows import call, first_rows, place_rows
from hamid_jax.dynamics.dynamics import derive
from hamid_jax.model.builtin import xx
from hamid_jax.model.model import load_model
from hamid_jax.solve import generic, roots
from hamid_jax.solve.equations import derive_equations
from hamid_jax.solve.newton import SystemTables, correction_and_tangent, to_pairs
from hamid_jax.solve.roots import RootFinder
from tests.commands import ROOT
from tests.solve.systems import CIRCLE, TARGETS, assert_all_roots


def solve(finder, targets):
    """The roots, and which trials went to the pool, on the host."""
    capacity = capacity_for(len(targets), targets[0].nbytes)
    solved = finder.solve(place_rows(targets, capacity), first_rows(len(targets), capacity))
    return (array[: len(targets)] for array in to_host(solved))


def cut_short(monkeypatch, *controls):
    for name in controls:
        monkeypatch.setattr(roots, name, getattr(roots, name)._replace(rounds=(1,)))


@pytest.mark.parametrize("failing", [(), ("LONG_STEPS",), ("LONG_STEPS", "MEDIUM_STEPS")])
def test_the_tracker_alone_finds_every_root(failing, monkeypatch):
    cut_short(monkeypatch, *failing)
    found, pooled = solve(RootFinder.of(CIRCLE, None), TARGETS)
    assert_all_roots(found, TARGETS)
    assert not pooled.any()


def test_what_the_tracker_loses_goes_to_the_pool_and_is_counted(pool, monkeypatch):
    finder = RootFinder.of(CIRCLE, pool)
    cut_short(monkeypatch, "LONG_STEPS", "MEDIUM_STEPS", "SHORT_STEPS")
    found, pooled = solve(finder, TARGETS)
    assert_all_roots(found, TARGETS)
    assert pooled.all()


def test_only_the_incomplete_trials_go_to_the_pool(pool):
    targets = TARGETS.copy()
    targets[5] = [2, 1]  # two double roots, so that four distinct ones cannot be found
    found, pooled = solve(RootFinder.of(CIRCLE, pool), targets)
    assert np.flatnonzero(pooled).tolist() == [5]
    assert_all_roots(found[~pooled], targets[~pooled])


def test_a_step_solves_the_jacobians_equations():
    equations = derive_equations(chain(3).dynamics, "transfer")
    system = equations.every.select(equations.chosen)
    x, target, velocity = np.random.default_rng(0).normal(size=(3, 7, 5, 2)) @ [1, 1j]
    paths_last = (np.moveaxis(to_pairs(z), 0, -1) for z in (x, target, velocity))
    found = to_host(call(correction_and_tangent, SystemTables.of(system), *paths_last))
    for solution, side in zip(found, (target - system(x), velocity), strict=True):
        expected = np.linalg.solve(system.jacobian(x), side[..., None])[..., 0]
        np.testing.assert_allclose(np.moveaxis(solution, -1, 0) @ [1, 1j], expected, rtol=1e-9)


def test_generic_roots_are_cached_and_a_damaged_cache_is_mended(tmp_path, monkeypatch):
    monkeypatch.setenv("HAMID_CACHE", str(tmp_path))
    first = generic.generic_instance(CIRCLE, None)
    (path,) = tmp_path.glob("roots/*")
    path.write_text(path.read_text()[:40])
    np.testing.assert_allclose(generic.generic_instance(CIRCLE, None).roots, first.roots)
    monkeypatch.delattr(generic, "track_on_host")
    assert_all_roots([generic.generic_instance(CIRCLE, None).roots], [first.target])


def test_the_papers_equations_are_derived_and_have_its_second_solution():
    equations = derive_equations(chain(3).dynamics, "transfer")
    assert equations.squared.tolist() == [False, False, False, True, True]
    system = equations.every.select(equations.chosen)
    target = system(np.array([1.3, 2.4, 1.7, 4.3**2, 5.2**2]))
    np.testing.assert_allclose(target, [-1.3, 101.4, -37.173, 1966.4892, -1407.01176])
    second = system(np.array([1.3, 2.0702, 2.9982, 19.7959, 23.4219]))
    np.testing.assert_allclose(second, target, rtol=1e-4)


def test_systems_that_cannot_be_finished_are_refused():
    with pytest.raises(InputError, match=r"too large to finish.*estimator=ml"):
        derive_equations(derive(load_model(xx(5))), "transfer")
    blind = derive(load_model(ROOT / "tests/cases/ising3-blind/model.yaml"))
    with pytest.raises(InputError, match="no isolated roots"):
        derive_equations(blind, "transfer")
