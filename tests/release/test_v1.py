"""What was written against release 1.0 keeps working."""

import json

import numpy as np
import pytest

from hamid_jax.cli import arguments
from hamid_jax.study.settings import Settings
from tests.commands import ROOT, finish, start

HERE = ROOT / "tests" / "release"
EXACT = ("check's names", "status")
# Standard errors rest on an estimate of how the noise varies, which a release may improve.
TOLERANCES = {"values": 1e-3, "errors": 0.1, "fit": 1e-4, "check": 1e-6, "sweep": 1e-6}


def test_a_program_prints_what_it_did():
    then = json.loads((HERE / "program_v1.json").read_text())
    now = json.loads(finish(start(python=[HERE / "program_v1.py"], cwd=ROOT))[0])
    assert now.keys() == then.keys()
    for key, expected in then.items():
        if key in EXACT:
            assert now[key] == expected
        else:
            tolerance = TOLERANCES.get(key, 1e-10)
            np.testing.assert_allclose(now[key], expected, tolerance, atol=1e-12, err_msg=key)


@pytest.mark.parametrize(
    "line",
    [
        "identify a.csv --model m --dt 1 --errors e --errors f --estimator paper --plot p --json",
        "identify a.csv --model m --time t",
        "check m --dt 1 --samples 9 --sigma 0.1 --shots 10 --json",
        "simulate m --dt 1 --samples 9 --sigma 0.1 --shots 10 --seed 1 --out f --force",
        "report folder",
    ],
)
def test_its_flags_are_accepted(line):
    assert arguments.parser().parse_args(line.split()).command == line.split()[0]


def test_its_config_keys_exist():
    keys = "sigma dt n samples duration points trials seed estimator noise model model_file solver"
    keys += " device workers parts part figures out"
    assert set(keys.split()) <= set(vars(Settings()))
