"""What an estimator is given, traces aside, is the same whatever the true values."""

import copy
import dataclasses
import json

import numpy as np
import pytest

import hamid_jax
from hamid_jax.model.builtin import xx
from hamid_jax.study.plan import plan
from hamid_jax.study.settings import Settings, config_folder, group_config
from hamid_jax.study.trials import Estimators, Trials

NOISES, DEFECTS = (
    sorted(path.stem for path in (config_folder() / group).glob("*.yaml"))
    for group in ("noise", "defect")
)


def decay(floor, contrast, lifetime=3.0):
    values = {"T1": lifetime, "c": contrast, "floor": floor}
    return {
        "qubits": 1,
        "parameters": {name: {"value": value} for name, value in values.items()},
        "jumps": [{"operator": "L1", "rate": "1/T1"}],
        "experiments": [{"state": "1", "measure": {"y": {"I": "floor", "N1": "c"}}}],
    }


def everything_in(value):
    """All that can be reached from an object, private attributes too, as plain data."""
    if isinstance(value, np.ndarray):
        return value.tobytes()
    if isinstance(value, dict):
        return [(everything_in(key), everything_in(item)) for key, item in value.items()]
    if isinstance(value, list | tuple):
        return [everything_in(item) for item in value]
    if dataclasses.is_dataclass(value):
        return [everything_in(getattr(value, field.name)) for field in dataclasses.fields(value)]
    return repr(value)


def given(folder, document, noise="gaussian", defect=None, ensemble=0.0):
    (folder / "model.yaml").write_text(json.dumps(document))
    settings = Settings(
        estimator={"spy": {"_target_": copy.copy}},
        noise=group_config("noise", noise),
        defect=group_config("defect", defect or "none"),
        model_file=str(folder / "model.yaml"),
        ensemble=ensemble,
        sigma=0.1,
        samples=335,
    )
    return everything_in(Estimators(None).of(Trials(*plan(settings))))


@pytest.mark.parametrize("ensemble", [0.0, 0.05])
@pytest.mark.parametrize("noise", NOISES)
def test_no_noise_tells_the_truth(tmp_path, noise, ensemble):
    """One signal is a probability, and the other needs shots of ±1."""
    first, second = decay(0.1, 0.7), decay(-0.6, 1.3, 2.9)
    if noise == "poisson":  # no rate of photons is negative
        second = decay(0.6, 1.3, 2.9)
    assert given(tmp_path, first, noise, None, ensemble) == given(
        tmp_path, second, noise, None, ensemble
    )


@pytest.mark.parametrize("fit", [False, True])
@pytest.mark.parametrize("defect", [name for name in DEFECTS if name != "none"])
def test_no_defect_tells_the_truth(tmp_path, defect, fit):
    def model(seed):
        document = xx(3, 0.1, seed)
        if defect == "pulse_angle":
            document["experiments"][0]["sequence"] = [{"rotate": "X1", "angle": 1}, {"wait": "t"}]
        return document

    first, second = (
        given(tmp_path, model(seed), "shots", {"name": defect, "size": size, "fit": fit}, 0.05)
        for seed, size in ((0, 0.01), (1, 0.02))
    )
    assert first == second


def test_the_comparison_sees_a_difference(tmp_path):
    bounded = decay(0.1, 0.7)
    bounded["parameters"]["T1"]["max"] = 9
    assert given(tmp_path, bounded) != given(tmp_path, decay(0.1, 0.7))
    assert given(tmp_path, bounded) != given(tmp_path, bounded, "shots")


def shots(folder, document, **keys):
    (folder / "model.yaml").write_text(json.dumps(document))
    keys |= {"estimator": "ml", "sigma": 0.05, "dt": 0.2, "samples": 60, "trials": 400}
    return hamid_jax.sweep(
        folder / "run", model_file=folder / "model.yaml", noise="shots", figures=False, **keys
    )


def test_shots_in_raw_units_are_refused_in_a_sweep_and_simulated_at_their_eigenvalues(tmp_path):
    with pytest.raises(hamid_jax.InputError, match="raw units"):
        shots(tmp_path, decay(12.34, 41.7))
    trace = hamid_jax.simulate(decay(12.34, 41.7), dt=0.05, samples=60, shots=1)
    np.testing.assert_allclose(np.unique(trace["y"]), [12.34, 54.04])


@pytest.mark.parametrize("document", [decay(0.1, 0.7), decay(-0.6, 1.3)])
def test_each_trace_shows_which_outcomes_its_shots_have(tmp_path, document):
    table = shots(tmp_path, document)
    np.testing.assert_allclose(table["std"], table["crb"], rtol=0.12)
    assert table["coverage"].between(0.91, 0.98).all()


def test_an_ensemble_is_refused_and_not_clipped(tmp_path):
    with pytest.raises(hamid_jax.InputError, match="outside 0 to 1"):
        shots(tmp_path, decay(0.05, 0.94), ensemble=0.1)
