import pytest
import yaml

from hamid_jax import identify, simulate
from tests.commands import ROOT, hamid
from tests.oracles import values_of

NAMES = ["ramsey", "rabi", "t1", "echo", "chevron", "cross-resonance", "chain"]
NAMES += ["ramsey-echo", "cpmg", "xy8", "amplitude-rabi", "drag", "amplification"]
NAMES += ["rydberg-ramp", "sideband", "transmons"]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.slow
def test_a_template_recovers_its_own_values(name):
    path = ROOT / "hamid_jax" / "templates" / f"{name}.yaml"
    noise = {"shots": 1000, "dt": 0.02} if name == "transmons" else {"sigma": 0.01}
    found = identify(simulate(path, samples=120, **noise), path, effort="quick")
    assert found.status == "ok"
    for parameter, value in values_of(yaml.safe_load(path.read_text())).items():
        assert (
            abs(found.parameters[parameter].value - value) < 4 * found.parameters[parameter].stderr
        )


def test_the_command_lists_writes_and_does_not_overwrite(tmp_path):
    assert all(name in hamid("template")[0] for name in NAMES)
    hamid("template", "t1", "--out", tmp_path / "m.yaml")
    assert (tmp_path / "m.yaml").read_text().startswith("# Relaxation")
    assert "--force" in hamid("template", "rabi", "--out", tmp_path / "m.yaml", status=2)[1]
    assert "did you mean 'ramsey'" in hamid("template", "ramsay", status=2)[1]
