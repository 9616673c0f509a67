"""Which versions of the run folder are opened, and when one is brought up to date."""

import json
import shutil

import pytest

from hamid_jax import InputError, rebuild_report
from hamid_jax.study.store import Store
from tests.commands import ROOT


def version(folder):
    return json.loads((folder / "run.json").read_text())["format_version"]


def test_writing_raises_format_1_and_reporting_does_not(tmp_path):
    out = shutil.copytree(ROOT / "tests" / "study" / "run-v1", tmp_path / "run")
    rebuild_report(out, figures=False)
    assert version(out) == 1
    Store.create(out)
    assert version(out) == 2
    assert len(Store.open(out).cells()) == 2


@pytest.mark.parametrize("opening", [Store.open, Store.create])
def test_a_newer_format_is_refused_and_kept(tmp_path, opening):
    (tmp_path / "run.json").write_text('{"format_version": 3}')
    with pytest.raises(InputError, match="upgrade hamid-jax"):
        opening(tmp_path)
    assert version(tmp_path) == 3
