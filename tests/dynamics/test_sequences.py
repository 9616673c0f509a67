import numpy as np
import pytest

from hamid_jax.dynamics.clusters.predictor import ClusterPredictor
from hamid_jax.dynamics.dynamics import derive, without_matrices
from hamid_jax.dynamics.predictor import Predictor
from hamid_jax.model.model import load_model
from tests.oracles import values_of
from tests.sequences import random_sequence_model, sequence_trace

TIMES = np.array([0.0, 1, 2, 5])
slow = pytest.mark.slow


def assert_as_qutip(document, trace, jacobian, times=TIMES, tolerance=1e-7, **options):
    """The derivatives along one random direction, by central differences of the fourth order."""
    values, step = values_of(document), 1e-3
    direction = np.random.default_rng(0).uniform(0.5, 1, len(values))

    def at(shift):
        moved = np.array(list(values.values())) + shift * step * direction
        return sequence_trace(document, times, dict(zip(values, moved, strict=True)), **options)

    assert np.abs(trace - at(0)).max() < tolerance
    slope = (8 * (at(0.5) - at(-0.5)) - (at(1) - at(-1))) / (6 * step)
    error = np.abs(np.tensordot(direction, jacobian, 1) - slope).max()
    assert error < tolerance * max(np.abs(slope).max(), 1)
    assert np.abs(slope).max() > 0.01


def assert_small_route(document, times=TIMES, **options):
    model = load_model(document)
    predictor = Predictor(derive(model), times)
    assert_as_qutip(document, *predictor.linearize(model.truth()), times, **options)


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[slow] * (seed > 3)) for seed in range(30)]
)
def test_random_sequences(seed):
    assert_small_route(random_sequence_model(seed))


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[slow] * (seed > 5)) for seed in range(2, 30, 3)]
)
def test_random_sequences_on_whole_states(seed):
    document = random_sequence_model(seed)
    model = load_model(document)
    predictor = ClusterPredictor(without_matrices(derive(model)), TIMES)
    assert_as_qutip(document, *predictor.linearize(model.truth()))
