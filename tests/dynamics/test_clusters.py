"""Whole states and sums over clusters, against QuTiP and against matrix-product states."""

from dataclasses import replace

import numpy as np
import pytest

from hamid_jax.dynamics.clusters.predictor import ClusterPredictor
from hamid_jax.dynamics.dynamics import derive
from hamid_jax.model.model import load_model
from tests.dynamics.documents import rich_model
from tests.oracles import qutip_derivatives, qutip_trace, random_model

TIMES = np.array([0.0, 0.04, 0.47, 1.1, 2.9])


def predictor_of(document, times):
    model = load_model(document)
    return ClusterPredictor(replace(derive(model), constant=None), times), model.truth()


@pytest.mark.parametrize(
    "document", [random_model(4), random_model(5), rich_model(0), rich_model(3)]
)
def test_whole_states_and_their_derivatives_are_qutips(document):
    predictor, theta = predictor_of(document, TIMES)
    trace, derivatives = predictor.linearize(theta)
    np.testing.assert_allclose(trace, qutip_trace(document, TIMES), atol=1e-10, rtol=0)
    np.testing.assert_allclose(derivatives, qutip_derivatives(document, TIMES), atol=1e-6, rtol=0)
