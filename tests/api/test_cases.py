"""Whole tasks, from the file to the result."""

import json

import h5py
import numpy as np
import pytest
import yaml

from tests.api.folders import CASES, assert_as_expected, identified
from tests.commands import ROOT
from tests.oracles import qutip_trace, values_of

QUICK = ("xx3-noisy", "chevron", "glitches")
SIMULATED = [
    pytest.param(path.parent, marks=[] if path.parent.name in QUICK else [pytest.mark.slow])
    for path in sorted(CASES.rglob("expected.json"))
]
MEASURED = [
    *(f"lab/{name}" for name in ("cross-resonance", "rabi-nv", "ramsey-long", "ramsey-transmon")),
    *(f"fits/{name}" for name in ("quantify-iq", "gaussian-decay", "qutrit-decay")),
    *(f"fits/{name}" for name in ("complex-fid", "two-arrays")),
]
DEPHASING = [{"operator": "Z1", "rate": "1/(2*T2)"}]


@pytest.mark.parametrize("folder", SIMULATED, ids=lambda path: path.name)
def test_simulated_cases(folder):
    found, _ = assert_as_expected(folder)
    assert found["status"] != "poor_fit"
    assert len(found["glitches"]) == 5 * (folder.name == "glitches")


@pytest.mark.parametrize("name", MEASURED)
@pytest.mark.slow
def test_laboratories_files(name):
    if not (folder := ROOT.parent / "shared" / name).is_dir():
        pytest.skip("the laboratories' files are not ours to distribute")
    found, expected = assert_as_expected(folder)
    if "residual_rms" in expected:
        assert found["residual_rms"] == pytest.approx(expected["residual_rms"], rel=0.02)


def noisy(document, times, sigma):
    clean = qutip_trace(document, times)
    return clean + sigma * np.random.default_rng(0).normal(size=clean.shape)


def assert_true(folder, document, *words):
    (folder / "model.yaml").write_text(yaml.safe_dump(document, sort_keys=False))
    found = identified(folder, *words)
    assert (found["status"], found["warnings"]) == ("ok", [])
    for name, value in values_of(document).items():
        assert (
            abs(found["parameters"][name]["value"] - value)
            < 4 * found["parameters"][name]["stderr"]
        )
    return found


def fringe(measure, jumps=DEPHASING, **parameters):
    return {
        "qubits": 1,
        "parameters": parameters,
        "hamiltonian": {"Z1": "pi*f"},
        "jumps": jumps,
        "experiments": [{"state": "x+", "measure": measure}],
    }


def test_two_quadratures_in_hdf5_with_calibration_rows(tmp_path):
    document = fringe(
        {
            "y0": {"I": "I0", "X1": "aI*cos(phase)", "Y1": "-aI*sin(phase)"},
            "y1": {"I": "Q0", "X1": "aQ*cos(phase)", "Y1": "-aQ*sin(phase)"},
        },
        f={"value": 2.1e5, "min": 0},
        T2={"value": 8e-6, "min": 0},
        phase={"value": 0.4, "min": "-pi/2", "max": "pi/2"},
        **{
            name: {"value": v}
            for name, v in {"I0": 0.3, "Q0": -0.2, "aI": 0.04, "aQ": -0.07}.items()
        },
    )
    times = 4e-7 * np.arange(62)
    values = noisy(document, times, 0.002)
    values[-2:] = [[0.34, -0.27], [0.26, -0.13]]
    with h5py.File(tmp_path / "dataset.hdf5", "w") as file:
        file.update({"x0": times, "y0": values[:, 0], "y1": values[:, 1]})
    assert_true(tmp_path, document, "dataset.hdf5", "--time", "x0", "--rows", ":-2")


@pytest.mark.slow
def test_a_gaussian_envelope(tmp_path):
    document = fringe(
        {"signal": {"I": "offset", "X1": "c*exp(-(t/T2)^2)"}},
        jumps=[],
        f={"value": 4.4e6, "min": 0},
        T2={"value": 7e-7, "min": 0},
        c={"value": 0.3, "min": 0},
        offset={"value": 0.5},
    )
    times = 2e-8 * np.arange(80)
    np.savetxt(tmp_path / "trace.csv", np.c_[times, noisy(document, times, 0.02)], delimiter=",")
    assert_true(tmp_path, document)


def test_a_qutrits_populations_in_one_file_each(tmp_path):
    document = {
        "levels": [3],
        "parameters": {
            "T21": {"value": 60.0, "min": 0},
            "T10": {"value": 140.0, "min": 0},
            "e": {"value": 0.1, "min": 0, "max": 0.5},
        },
        "jumps": [{"operator": "E1_12", "rate": "1/T21"}, {"operator": "E1_01", "rate": "1/T10"}],
        "experiments": [
            {
                "state": {"2": "1 - e", "1": "e"},
                "measure": {"p0": "E1_00", "p1": "E1_11", "p2": "E1_22"},
            }
        ],
    }
    for level, column in enumerate(noisy(document, 0.5 * np.arange(200), 0.02).T):
        np.savetxt(tmp_path / f"level{level}.txt", column)
    assert_true(tmp_path, document, "level0.txt", "level1.txt", "level2.txt", "--dt", "0.5")


@pytest.mark.slow
def test_a_complex_array_shows_the_frequencys_sign(tmp_path):
    document = fringe(
        {"re": {"X1": "a", "Y1": "-b"}, "im": {"X1": "b", "Y1": "a"}},
        f={"value": -5.5},
        T2={"value": 0.8, "min": 0},
        a={"value": 300.0},
        b={"value": -120.0},
    )
    np.save(tmp_path / "fid.npy", noisy(document, 0.02 * np.arange(120), 8.0) @ [1, 1j])
    assert_true(tmp_path, document, "fid.npy", "--dt", "0.02")


@pytest.mark.slow
def test_one_structured_array_for_each_experiment(tmp_path):
    measure = {"I": 0.5, "X1": "c"}
    document = fringe(
        {},
        f={"value": 0.004, "min": 0},
        zz={"value": -0.0003, "min": -0.001, "max": 0.001},
        T2={"value": 3000.0, "min": 0},
        c={"value": 0.4},
    ) | {
        "qubits": 2,
        "hamiltonian": {"Z1": "pi*f", "Z1 N2": "pi*zz"},
        "derived": {"shifted": "f + zz"},
        "experiments": [{"state": f"x+ {k}", "measure": {f"p{k}": measure}} for k in (0, 1)],
    }
    times = 20.0 * np.arange(100)
    arrays = {
        name: np.rec.fromarrays([times, column], names="wait,prob")
        for name, column in zip(("idle", "flipped"), noisy(document, times, 0.02).T, strict=True)
    }
    np.savez(tmp_path / "data.npz", **arrays)
    words = ("data.npz", "--column", "p0=idle/prob", "--column", "p1=flipped/prob")
    found = assert_true(tmp_path, document, *words)

    # The derived value's error follows from the correlation matrix.
    a, b = (found["parameters"][name]["stderr"] for name in ("f", "zz"))
    expected = np.sqrt(a**2 + b**2 + 2 * a * b * found["correlation"]["f"]["zz"])
    assert found["derived"]["shifted"]["stderr"] == pytest.approx(expected, rel=1e-3)
    json.dumps(found, allow_nan=False)
