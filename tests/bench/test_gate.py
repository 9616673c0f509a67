import json

import pytest

from bench.gate import BASELINE, regressions

SIGNALS = json.loads(BASELINE.read_text())


def test_the_baseline_passes_and_so_does_anything_cheaper():
    assert not regressions(SIGNALS, SIGNALS)
    assert not regressions({name: value / 2 for name, value in SIGNALS.items()}, SIGNALS)


@pytest.mark.parametrize("worsen", [lambda value: 3 * value + 1, lambda _: float("nan")])
def test_every_signal_can_fail(worsen):
    for name, value in SIGNALS.items():
        (found,) = regressions(SIGNALS | {name: worsen(value)}, SIGNALS)
        assert found.startswith(name)


def test_a_signal_that_is_no_longer_measured_fails():
    assert regressions(dict(list(SIGNALS.items())[1:]), SIGNALS)
