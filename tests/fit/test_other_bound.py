import numpy as np
import pytest

import hamid_jax

FRINGE = {
    "qubits": 1,
    "parameters": {"f": {"min": 0.2, "max": 4}, "phase": {"min": -3, "max": 3}},
    "hamiltonian": {"Z1": "pi*f"},
    "jumps": [{"operator": "Z1", "rate": 0.03}],
    "experiments": [
        {"state": "x+", "measure": {"p": {"X1": "0.8*cos(phase)", "Y1": "-0.8*sin(phase)"}}}
    ],
}


@pytest.mark.slow
def test_a_phase_does_not_stay_at_the_wrong_bound():
    """Beside this noise, the residual of a fit that ends there passes for white."""
    rng, times = np.random.default_rng(0), 0.1 * np.arange(400)
    phases = rng.choice([-1, 1], 40) * rng.uniform(2.5, 2.8, 40)
    angles = 2 * np.pi * rng.uniform(0.5, 3.5, (40, 1)) * times + phases[:, None]
    traces = 0.8 * np.exp(-0.06 * times) * np.cos(angles) + 0.3 * rng.normal(size=angles.shape)
    fits = hamid_jax.identify([np.c_[times, y] for y in traces], FRINGE, each=True, effort="quick")
    found = np.array([fit.parameters["phase"].value for fit in fits])
    assert np.abs(found - phases).max() < 0.4
