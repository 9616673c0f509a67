import numpy as np
import pytest

from bench.workload import chain
from hamid_jax.model.builtin import ising, xx, xx_no_field
from hamid_jax.model.dynamics import derive
from hamid_jax.model.model import load_model
from hamid_jax.traces.response import nyquist_dt, sensitivity, signal
from tests.oracles import qutip_trace, random_model, values_of

EVEN = 0.1 * np.arange(60)
DOCUMENTS = [*map(random_model, range(8)), xx(4), xx_no_field(3), ising(3)]


@pytest.mark.parametrize("document", DOCUMENTS)
def test_traces_match_qutip(document):
    model = load_model(document)
    found = signal(derive(model), model.truth(), EVEN)
    np.testing.assert_allclose(found, qutip_trace(document, EVEN), atol=1e-10, rtol=0)


@pytest.mark.parametrize("document", [random_model(3), xx(3)])
@pytest.mark.parametrize(
    "times",
    [0.37 + np.delete(EVEN, [3, 4, 20]), np.sort(np.random.default_rng(0).uniform(0.2, 6, 60))],
    ids=["late with gaps", "uneven"],
)
def test_any_times_match_qutip(document, times):
    model = load_model(document)
    found = signal(derive(model), model.truth(), times)
    np.testing.assert_allclose(found, qutip_trace(document, times), atol=1e-10, rtol=0)


@pytest.mark.parametrize("document", [random_model(3), xx(3)])
def test_derivatives_match_differences_of_qutip(document):
    model, values = load_model(document), values_of(document)
    found = sensitivity(derive(model), model.truth(), EVEN)
    for row, name in zip(found, values, strict=True):
        up, down = (
            qutip_trace(document, EVEN, values | {name: values[name] + h}) for h in (1e-5, -1e-5)
        )
        np.testing.assert_allclose(row, (up - down) / 2e-5, atol=1e-6)


def test_the_published_chain_has_schrodingers_sign_and_the_known_nyquist_limit():
    work = chain(3)
    assert work.clean[1, 0] == pytest.approx(-0.07442014, abs=1e-8)
    assert nyquist_dt(work.dynamics, work.truth) == pytest.approx(np.pi / 8.7326, rel=1e-5)
