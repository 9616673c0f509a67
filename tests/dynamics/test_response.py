import numpy as np
import pytest

from bench.workload import chain
from hamid_jax import simulate
from hamid_jax.dynamics.poles import nyquist_dt
from hamid_jax.model.builtin import heisenberg, lattice
from tests.dynamics.documents import rich_model
from tests.oracles import qutip_trace, random_model

TIMES = 0.1 * np.arange(20)
DOCUMENTS = [*map(random_model, range(6)), *map(rich_model, (4, 5, 12)), heisenberg(3), lattice(4)]


@pytest.mark.parametrize("document", DOCUMENTS)
def test_simulate_matches_qutip(document):
    found = simulate(document, times=TIMES).to_numpy()[:, 1:]
    np.testing.assert_allclose(found, qutip_trace(document, TIMES), atol=1e-10, rtol=0)


def test_the_published_chain_has_schrodingers_sign_and_the_known_nyquist_limit():
    work = chain(3)
    assert work.clean[1, 0] == pytest.approx(-0.07442014, abs=1e-8)
    limit = nyquist_dt(work.dynamics, work.truth, work.forward.sampling.time_grid.settings)
    assert limit == pytest.approx(np.pi / 8.7326, rel=1e-5)
