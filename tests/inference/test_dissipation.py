import numpy as np
import pytest

import hamid_jax
from hamid_jax.inference import omissions
from hamid_jax.model.builtin import xx
from hamid_jax.model.defects.dephasing import dephasing
from hamid_jax.model.defects.loss import loss
from hamid_jax.model.defects.preparation import preparation
from tests.oracles import qutip_trace

TIMES = np.linspace(0, 6, 80)


@pytest.mark.parametrize("n", [2, pytest.param(4, marks=pytest.mark.slow)])
def test_the_columns_are_qutips_derivatives_by_matrices_and_by_whole_states(n, monkeypatch):
    seen, document = [], xx(n)

    def recorded(fitted):
        found = list(omissions.dissipation(fitted))
        seen.append((dict(zip(fitted.problem.names, fitted.theta, strict=True)), found))
        return found

    monkeypatch.setattr(omissions, "OMISSIONS", (recorded,))
    hamid_jax.identify(hamid_jax.simulate(document, times=TIMES, sigma=0.001), document)
    (values, extensions), size = seen[-1], 1e-4
    for defect, extension in zip((preparation, loss, dephasing), extensions, strict=True):
        plain, flawed = (
            qutip_trace(each, TIMES, values) for each in (document, defect(document, str(size)))
        )
        np.testing.assert_allclose(extension.columns[0], (flawed - plain) / size, atol=0.02)
