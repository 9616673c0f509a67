"""What was written and stored with release 3.0 keeps working."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import hamid_jax
from hamid_jax.cli import arguments
from tests.commands import ROOT, finish, start

HERE = ROOT / "tests" / "release"


@pytest.mark.slow
def test_a_program_prints_what_it_did():
    then = json.loads((HERE / "program_v3.json").read_text())
    now = json.loads(finish(start(python=[HERE / "program_v3.py"], cwd=ROOT))[0])
    assert now.keys() == then.keys()
    assert set(then.pop("fields")) <= set(now["fields"])
    # That release's error was 9% too large. Rabi's fringe has the information shots × Σ t².
    then["rabi's errors"] = [(400 * np.sum((0.2 * np.arange(12)) ** 2)) ** -0.5]
    for key, expected in then.items():
        if key.endswith("values"):  # a later fit may end elsewhere within a tenth of the errors
            errors = np.array(then[key.replace("values", "errors")])
            assert (np.abs(np.subtract(now[key], expected)) < 0.1 * errors).all(), key
        elif key.endswith("errors") or key in ("bounds", "prediction"):
            tolerance = 1e-9 if key == "prediction" else 0.05
            np.testing.assert_allclose(now[key], expected, tolerance, atol=1e-12, err_msg=key)
        else:
            assert now[key] == expected, key


@pytest.mark.parametrize(("name", "table"), [("run-v3", "summary"), ("board-v3", "leaderboard")])
def test_a_stored_folder_gives_the_table_that_it_gave(name, table, tmp_path):
    out = shutil.copytree(HERE / name, tmp_path / name)
    (out / f"{table}.csv").unlink()
    hamid_jax.rebuild_report(out, figures=False)
    then, now = (pd.read_csv(folder / f"{table}.csv") for folder in (HERE / name, out))
    if table == "leaderboard":  # the other methods' rows come from the archive, which is renewed
        then, now = (each[each["source"] == "here"].reset_index(drop=True) for each in (then, now))
    assert len(then)
    pd.testing.assert_frame_equal(now[then.columns], then)


@pytest.mark.parametrize(
    "line",
    [
        "identify a b --model m --each --shots 9 --robust --effort quick --device cpu --rows :-2",
        "identify a --model m --column x=y --bit-order qiskit --write-model w --force",
        "simulate m --long --setting f=1,2 --out f",
    ],
)
def test_its_flags_are_accepted(line):
    assert arguments.parser().parse_args(arguments.joined(line.split())).command == line.split()[0]
