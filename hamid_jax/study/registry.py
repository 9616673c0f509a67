"""The built-in estimators, for sweeps and `identify` alike. Each is a config in conf/estimator."""

from functools import cache

from hamid_jax.study.choice import Choice
from hamid_jax.study.settings import group_option


@cache
def estimator_named(name: str) -> Choice:
    """With its default options. An unknown name raises InputError, with those that there are."""
    return Choice.of("estimator", name, group_option("estimator", name)[name], None)


def uses_roots(estimator: Choice) -> bool:
    """Whether it has work for the PHCpack pool."""
    return getattr(estimator.target, "uses_roots", False)
