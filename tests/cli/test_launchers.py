from tests.commands import hamid

KEYS = ("sweep", "-m", "sigma=0.05,0.1", "dt=[0.0598,0.07]", "n=2,3", "samples=335", "trials=40")


def table(out, *keys):
    hamid(*KEYS, "figures=false", f"out={out}", *keys)
    return (out / "summary.csv").read_text()


def test_serial_joblib_and_slurm_give_one_table(tmp_path, request):
    serial = table(tmp_path / "serial")
    assert serial.count(",done,") == 2 * 4 * (3 + 5)
    assert table(tmp_path / "joblib", "hydra/launcher=local") == serial
    request.getfixturevalue("slurm")
    assert table(tmp_path / "slurm", "hydra/launcher=slurm") == serial
    assert len(list(tmp_path.glob("slurm/.hydra/.submitit/*_*/*_result.pkl"))) == 4
