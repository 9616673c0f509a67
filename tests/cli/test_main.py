import csv
import json

import pytest

from hamid_jax.model.builtin import xx
from tests.commands import EXAMPLES, hamid

CHAIN = EXAMPLES / "chain.yaml"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["sweep", "-m", "sigma=0.1,-1"], "sigma is -1; give a number from 0"),
        (["sweep", "sigmaa=1"], "did you mean 'sigma'"),
        (["sweep", "noise.shots=100"], "unknown key 'noise.shots'"),
        (["sweep", "estimator=mll"], "did you mean 'ml'"),
        (["sweep", "sigma=0.1,0.2"], "add -m"),
        (["sweep", "estimator=paper", "samples=8", "sigma=0.1"], "at least 12 samples"),
        (["sweep", "solver=phcpack"], "apt-get install python3-phcpy"),
        (["sweep", "device=gpu"], "`cuda` extra"),
        (["sweep", "hydra/launcher=slurm"], "add -m"),
        (["report", "."], "no readable run.json"),
        (["identify", "none.csv"], "--model"),
        (["identify", "none.csv", "--model", CHAIN], "none.csv"),
        (["fit"], "invalid choice"),
    ],
    ids=str,
)
def test_bad_input_gets_one_line_and_status_2(tmp_path, arguments, message):
    env = (
        {"HAMID_PHC_PYTHON": "none"} if "solver=phcpack" in arguments else {"JAX_PLATFORMS": "cpu"}
    )
    out, err = hamid(*arguments, cwd=tmp_path, status=2, env=env)
    assert message in err
    assert (out, len(err.splitlines())) == ("", 1)


def test_simulate_does_not_overwrite(tmp_path):
    (tmp_path / "mine.csv").write_text("precious")
    assert "--force" in hamid("simulate", CHAIN, "--out", tmp_path / "mine.csv", status=2)[1]
    assert (tmp_path / "mine.csv").read_text() == "precious"


def test_a_sweep_runs_without_phcpack_and_says_so(tmp_path):
    keys = ("estimator=paper", "sigma=0.1", "trials=64", "figures=false", "out=a b, 1")
    out, err = hamid("sweep", *keys, cwd=tmp_path, env={"HAMID_PHC_PYTHON": "none"})
    assert "finds its own start roots" in err
    assert "ω₃" in out
    assert (tmp_path / "a b, 1" / "summary.csv").exists()


def test_names_stay_text_from_the_model_file_to_the_report(tmp_path):
    names = {"w1": "<script>alert(1)</script>", "w2": "=SUM(A1)", "w3": "a_b%", "d1": "$x^$[/b]"}
    text = json.dumps(xx(3))
    for plain, odd in names.items():
        text = text.replace(plain, odd)
    (tmp_path / "m.yaml").write_text(text)
    keys = ("model_file=m.yaml", "estimator=ml", "sigma=0.1", "trials=16", "out=run")
    out = hamid("sweep", *keys, cwd=tmp_path)[0]
    assert all(name in out for name in names.values())
    assert "<script>" not in (tmp_path / "run" / "report.html").read_text()
    assert r"a\_b\%" in (tmp_path / "run" / "summary.tex").read_text()
    rows = csv.DictReader((tmp_path / "run" / "summary.csv").read_text().splitlines())
    assert [row["parameter"] for row in rows][1] == "'=SUM(A1)"
