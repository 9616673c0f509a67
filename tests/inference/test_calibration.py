"""Short forms of `make validate`'s studies, with limits wide enough for their few traces."""

import pytest

from bench import calibration


@pytest.mark.parametrize("name", ["log-spaced T1", "2% glitches, robust"])
@pytest.mark.slow
def test_intervals_cover_and_a_right_model_draws_no_warning(name):
    outcome = calibration.repeat(calibration.RIGHT[name], 96)
    assert all(0.87 <= share < 1 for share in outcome.coverage.values())
    assert outcome.warned <= 0.04


@pytest.mark.parametrize("name", ["delay", "drift"])
@pytest.mark.slow
def test_an_omission_is_named(name):
    outcome = calibration.repeat(calibration.OMITTED[name], 16)
    assert outcome.shift > 5
    assert outcome.named == 1
