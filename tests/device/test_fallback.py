"""A GPU that fails, with the CPU standing in for it."""

import jax
import numpy as np
import pytest

import hamid_jax
from bench.workload import ramsey
from hamid_jax.cli import doctor
from hamid_jax.device import rows
from hamid_jax.device.compiler import Optimisation, options_for
from hamid_jax.device.placement import accelerator_memory, on_device
from tests.commands import EXAMPLES, hamid


@pytest.fixture
def gpu():
    with on_device("auto", 2**30):
        yield


@pytest.fixture
def broken_gpu(gpu, monkeypatch):
    executable = rows.executable

    def failing(*arguments):
        if accelerator_memory():
            raise jax.errors.JaxRuntimeError("INTERNAL: ptxas exited\nand much more")
        return executable(*arguments)

    monkeypatch.setattr(rows, "executable", failing)


def fit(folder, device):
    trace = np.c_[ramsey().times, ramsey().clean]
    return hamid_jax.identify(trace, EXAMPLES / "ramsey.yaml", device=device).status == "ok"


def sweep(folder, device):
    table = hamid_jax.sweep(
        folder, estimator="ml", sigma=0.1, trials=20, figures=False, device=device
    )
    return (table["trials"] == 20).all()


@pytest.fixture(autouse=True, scope="module")
def _workload():
    ramsey()


@pytest.mark.parametrize("job", [fit, sweep])
def test_auto_goes_on_with_the_cpu_and_says_so(job, tmp_path, broken_gpu, caplog):
    assert job(tmp_path, "auto")
    assert "failed on the GPU (INTERNAL: ptxas exited); going on with the CPU" in caplog.text


@pytest.mark.parametrize("job", [fit, sweep])
def test_gpu_stops_with_the_cause(job, tmp_path, broken_gpu):
    with pytest.raises(hamid_jax.RunError, match="ptxas exited"):
        job(tmp_path, "gpu")


@pytest.mark.parametrize("optimisation", Optimisation)
def test_a_gpu_gets_none_of_the_cpus_options(optimisation):
    assert options_for("cpu", optimisation)
    assert not options_for("gpu", optimisation)


@pytest.mark.slow
def test_the_doctor_reports_a_failing_gpu(broken_gpu, monkeypatch):
    monkeypatch.setattr(doctor, "_TRIALS", 20)
    with pytest.raises(hamid_jax.RunError, match=r"a fit failed on the gpu.*ptxas"):
        doctor.doctor_command()


def test_the_doctor_notices_devices_that_disagree():
    def job(kind):
        return doctor._Outcome(np.array([1 + 0.5 * (kind == "gpu")]), np.ones(1), np.ones(1))

    assert doctor._examine("it", job, ["cpu", "gpu"]) == ["the devices disagree on it"]


@pytest.mark.slow
def test_the_doctor_compares_two_kinds_of_device(gpu, monkeypatch, capsys):
    monkeypatch.setattr(doctor, "_TRIALS", 20)
    doctor.doctor_command()
    printed = capsys.readouterr().out
    assert printed.count("times as fast") == 4
    assert printed.endswith("All is well.\n")


@pytest.mark.slow
def test_the_doctor_states_no_ratio_without_a_gpu():
    out = hamid("doctor")[0]
    assert all(
        word in out for word in ("PHCpack:", "Slurm:", "JAX finds no gpu", "a fit on the cpu")
    )
    assert "times as fast" not in out
