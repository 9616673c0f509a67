"""What a sweep's keys make of its cells. Nothing here computes a trial."""

import json

import pytest
from hydra import compose, initialize_config_dir
from hydra.core.config_store import ConfigStore
from omegaconf import OmegaConf

from hamid_jax import InputError, sweep
from hamid_jax.model.builtin import xx
from hamid_jax.study.plan import plan
from hamid_jax.study.settings import Settings, config_folder
from tests.study.invented import invent


def settings_of(*overrides):
    ConfigStore.instance().store(name="schema", node=Settings)
    with initialize_config_dir(str(config_folder()), version_base="1.3"):
        config = compose("config", list(overrides))
    return Settings(**OmegaConf.to_container(config, resolve=True))


def cells_of(*overrides):
    return plan(settings_of("sigma=0.1", *overrides))


def written(folder, name, document):
    (folder / name).write_text(json.dumps(document))
    return str(folder / name)


@pytest.mark.parametrize(
    ("overrides", "key", "stream"),
    [
        ("", "f74a232d68c1c706", 2730214882049411926),
        (
            "model=ising n=5 model.disorder=0.3 model.seed=2",
            "adf614cdd66f10cb",
            5678995085461475983,
        ),
        (
            "model=xx_no_field n=4 model.disorder=0.1 seed=3",
            "bfce51b97e8c42a3",
            18289286577964413963,
        ),
        (
            "noise=correlated noise.correlation=0.8 estimator.paper.rows=[0,1,5]",
            "67b187a125481f94",
            15881292969730928722,
        ),
        ("noise=shots noise.shots=300 samples=50", "b817dec8968d336d", 17056650802797068327),
        ("noise=readout noise.scale=1 dt=0.2", "84ef9ad6d498b1aa", 17026241126875398350),
    ],
    ids=str,
)
def test_cells_of_the_first_release_keep_their_keys_and_noise(overrides, key, stream):
    (cell,) = cells_of("estimator=paper", *overrides.split())
    assert (cell.key, cell.stream) == (key, stream)


def test_whole_numbers_may_be_written_with_an_exponent():
    settings = settings_of("trials=1e6", "seed=1e3", "workers=2e0", "parts=1e1", "samples=1e2")
    cell = plan(settings)[0]
    counts = (settings.trials, cell.seed, settings.workers, settings.parts, cell.samples)
    assert counts == (10**6, 1000, 2, 10, 100)
    assert {type(count) for count in counts} == {int}
    with pytest.raises(InputError, match=r"trials is 1\.5; give a whole number"):
        cells_of("trials=1.5")


def test_ignored_and_fitted_share_their_traces_but_not_their_cells():
    cells = cells_of("defect=loss", "defect.size=[0.01,0.02]", "defect.fit=[false,true]")
    assert (len({cell.key for cell in cells}), len({cell.stream for cell in cells})) == (8, 2)
    ignored, fitted = cells[0], cells[4]
    assert ignored.stream == fitted.stream
    assert "jumps" not in ignored.model.document
    assert len(ignored.truth_model.document["jumps"]) == 3
    assert fitted.model.document == fitted.truth_model.document
    size = fitted.model.parameters[-1]
    assert (size.name, size.value, size.min) == ("loss", 0.01, 0)


def test_an_ensemble_draws_the_models_own_parameters():
    fixed, drawn = cells_of("estimator=ml", "ensemble=[0,0.1]", "defect=zz", "defect.fit=true")
    assert (fixed.drawn, drawn.drawn) == ((), ("w1", "w2", "w3", "d1", "d2"))
    assert fixed.stream != drawn.stream
    assert cells_of("ensemble=0.2", "model.tolerance=0.2")


def test_a_list_of_a_noises_option_gives_the_cells_of_its_values():
    def keys(values):
        return [cell.key for cell in cells_of("noise=correlated", f"noise.correlation={values}")]

    assert keys("[0.5,0.8]") == keys(0.5) + keys(0.8)
    shots = cells_of("estimator=ml", "noise=shots", "noise.shots=[100,1e4]")
    assert [cell.sigma for cell in shots] == [0.1, 0.01]


def test_points_choose_and_change_groups():
    first, second = cells_of(
        "model.tolerance=0.2",
        "points=[{estimator: spectral, model: {disorder: 0.1}, noise: shots, ensemble: 0.05},"
        " {estimator: ml, model: ising, defect: {name: dephasing, fit: true}}]",
    )
    assert str(first) == "spectral n=3 dt=0.0598 sigma=0.1 ensemble=0.05"
    assert (first.model_label, first.noise.name) == ("xx(disorder=0.1, tolerance=0.2)", "shots")
    assert str(second) == "ml n=3 dt=0.0598 sigma=0.1 dephasing=0.02 fitted"
    assert second.model_label == "ising"


@pytest.mark.parametrize("path", sorted(config_folder().glob("experiment/*")), ids=lambda p: p.stem)
def test_every_named_experiment_is_a_valid_sweep(path):
    cells = plan(settings_of(f"experiment={path.stem}"))
    assert len(cells) >= 12
    if path.stem == "defects":
        kinds = {(d.choice.name, d.fit) for cell in cells if (d := cell.scenario.defect)}
        assert len(kinds) == 16  # nine ignored, and seven of them fitted


def test_a_truth_file_is_matched_by_name_and_the_model_needs_no_values(tmp_path):
    truth, blind = xx(3, disorder=0.1), xx(3)
    truth["parameters"] = {"g": {"value": 0.01}} | dict(reversed(truth["parameters"].items()))
    truth["jumps"] = [{"operator": "L1", "rate": "g"}]
    blind["parameters"] = {name: {"min": 0} for name in blind["parameters"]}
    files = {"truth_file": written(tmp_path, "real.yaml", truth)}
    table = invent(tmp_path / "out", model_file=written(tmp_path, "m.yaml", blind), **files)
    assert table.parameter.tolist() == list(blind["parameters"])
    assert table.truth.tolist() == [truth["parameters"][name]["value"] for name in table.parameter]
    assert set(table.truth_file) == {"real"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"defect": "los"}, "did you mean 'loss'"),
        ({"defect": "far_coupling", "n": [3, 2]}, "cannot have defect=far_coupling"),
        ({"defect": "zz", "n": 1}, "needs two coupled qubits"),
        ({"defect": {"name": "loss", "size": [0.1, -0.1]}}, "defect.size is -0.1"),
        ({"defect": {"name": "preparation", "size": 1.5}}, "from 0 to 0.5"),
        ({"defect": {"name": "loss", "size": []}}, "empty list"),
        ({"defect": {"name": "loss", "fit": "maybe"}}, "give true, false"),
        ({"defect": {"name": "loss", "rate": 1}}, "unexpected keyword argument 'rate'"),
        ({"defect": {"name": "none", "size": 1}}, "without a defect"),
        ({"ensemble": -0.1}, "ensemble is -0.1"),
        ({"ensemble": 0.3, "model": {"name": "xx", "tolerance": 0.2}}, "draws w1 from 0.91"),
        ({"model": {"name": "xx", "tolerance": 0}}, "model.tolerance is 0"),
        ({"model": {"name": "lattice", "columns": 4}}, "model.columns is 4"),
        ({"noise": {"name": "correlated", "correlation": [0.5, 2]}}, "noise.correlation is 2"),
        ({"points": [{"defects": "loss"}]}, "did you mean 'defect'"),
        ({"truth_file": xx(2)}, "has no parameter w3, d2"),
        (
            {"truth_file": xx(3) | {"experiments": [{"state": "0 0 0", "measure": {"z": "Z1"}}]}},
            "measures z",
        ),
        ({"truth_file": xx(3, 0.5), "model": {"name": "xx", "tolerance": 0.01}}, "outside the"),
        ({"truth_file": "absent.yaml"}, "absent.yaml"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_refused_before_anything_is_stored(tmp_path, keys, message):
    if isinstance(keys.get("truth_file"), dict):
        keys = keys | {"truth_file": written(tmp_path, "truth.yaml", keys["truth_file"])}
    with pytest.raises(InputError, match=message):
        sweep(tmp_path / "out", **keys)
    assert not (tmp_path / "out").exists()


def test_a_fitted_size_does_not_take_a_parameters_name(tmp_path):
    mine = written(tmp_path, "m.yaml", json.loads(json.dumps(xx(2)).replace("w1", "loss")))
    with pytest.raises(InputError, match="second parameter 'loss'"):
        sweep(tmp_path / "out", model_file=mine, defect={"name": "loss", "fit": True})


@pytest.mark.parametrize(
    ("disorder", "ensemble", "warned"), [(0, 0, True), (0.1, 0, False), (0, 0.1, False)]
)
def test_bounds_centred_on_a_fixed_truth_are_warned_of(
    tmp_path, caplog, disorder, ensemble, warned
):
    model = {"name": "xx", "tolerance": 0.2, "disorder": disorder}
    invent(tmp_path, model=model, ensemble=ensemble, sigma=[0.1, 0.2])
    assert caplog.text.count("centred on a fixed truth") == warned
    assert ("centred on a fixed truth" in (tmp_path / "summary.md").read_text()) == warned


def test_configs_may_name_classes_where_earlier_releases_kept_them():
    estimator = {"old": {"_target_": "hamid_jax.estimate.polynomial.Paper"}}
    noise = {"_target_": "hamid_jax.traces.noise.Readout"}
    (cell,) = plan(Settings(sigma=0.1, estimator=estimator, noise=noise, model={"_target_": xx}))
    assert (cell.estimator.target.__name__, cell.noise.target.__name__) == ("Paper", "Readout")
