"""Each public function's docstring is its reference."""

import doctest
import inspect
from dataclasses import fields

import pytest

import hamid_jax
from hamid_jax.api.runs import SweepKeys
from hamid_jax.study.settings import Settings

FUNCTIONS = [
    own for name in hamid_jax.__all__ if inspect.isfunction(own := getattr(hamid_jax, name))
]


@pytest.mark.parametrize("function", FUNCTIONS)
def test_it_names_every_argument(function):
    for name in inspect.signature(function).parameters:
        assert f"{name}: " in function.__doc__


@pytest.mark.slow
@pytest.mark.parametrize("function", FUNCTIONS)
def test_its_example_runs(function, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (test,) = doctest.DocTestFinder().find(function, globs={})
    failed, attempted = doctest.DocTestRunner().run(test)
    assert attempted
    assert not failed


def test_the_typed_keys_of_a_sweep_are_its_settings():
    assert {*SweepKeys.__annotations__, "out"} == {each.name for each in fields(Settings)}
