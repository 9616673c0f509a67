"""A model's noiseless trace and its derivatives, by the cheaper of two exact routes."""

import numpy as np

from hamid_jax import limits
from hamid_jax.batch import once
from hamid_jax.errors import UnsupportedError
from hamid_jax.model.chain import find_chain
from hamid_jax.model.dynamics import Dynamics
from hamid_jax.traces.chain_response import ChainResponse
from hamid_jax.traces.propagator import Propagator
from hamid_jax.traces.sampling import Sampling, lattice_positions, sampling_of

Response = ChainResponse | Propagator


def response_of(dynamics: Dynamics) -> Response:
    chain = find_chain(dynamics)
    return ChainResponse.of(chain) if chain else Propagator.of(dynamics)


def derivative_bytes(response: Response, parameters: int, sampling: Sampling) -> int:
    """The memory that one trace's derivatives take; refuses what would not fit."""
    entries = response.entries(parameters, sampling)
    if entries > limits.JACOBIAN_ENTRIES:
        raise UnsupportedError(
            f"the derivatives of one trace hold {entries:.1e} numbers, over the limit of "
            f"{limits.JACOBIAN_ENTRIES:.0e}; use fewer samples, parameters or qubits"
        )
    return 8 * entries


def signal(dynamics: Dynamics, theta: np.ndarray, times: np.ndarray) -> np.ndarray:
    """(samples, channels) at increasing times."""
    response, sampling = response_of(dynamics), _resolving(dynamics, theta, times)
    return once(type(response).trace, response, theta, sampling)


def sensitivity(dynamics: Dynamics, theta: np.ndarray, times: np.ndarray) -> np.ndarray:
    """∂signal/∂θ, (parameters, samples, channels)."""
    response, sampling = response_of(dynamics), _resolving(dynamics, theta, times)
    derivative_bytes(response, len(theta), sampling)
    return once(type(response).linearize, response, theta, sampling)[1]


def rate_bound(dynamics: Dynamics, theta: np.ndarray) -> float:
    """No pole is larger than this."""
    return float(np.abs(dynamics.matrices(theta)[0]).sum(axis=1).max())


def visible_poles(dynamics: Dynamics, theta: np.ndarray, least: float = 1e-9) -> np.ndarray:
    """The poles whose amplitude in some channel is over `least` times its largest moving one."""
    generator, readout = dynamics.matrices(theta)
    poles, vectors = np.linalg.eig(generator)
    excited = np.linalg.lstsq(vectors, dynamics.initial)[0][:, dynamics.experiment]
    # Equal poles share an eigenspace whose basis is arbitrary: only their sum means anything.
    equal = np.abs(poles - poles[:, None]) <= 1e-9 * np.abs(poles).max()
    amplitudes = np.abs(equal @ ((readout @ vectors).T * excited))
    moving = np.abs(poles) > 1e-9 * np.abs(poles).max()
    floors = least * amplitudes[moving].max(axis=0, initial=0.0) + 1e-12 * amplitudes.max()
    return poles[(amplitudes > floors).any(axis=1)]


def nyquist_dt(dynamics: Dynamics, theta: np.ndarray) -> float:
    """The longest sampling period that resolves the fastest line (the supplement's Eq. 2)."""
    fastest = np.abs(visible_poles(dynamics, theta).imag).max(initial=0.0)
    return float(np.pi / fastest) if fastest > 1e-12 * rate_bound(dynamics, theta) else np.inf


def _resolving(dynamics: Dynamics, theta: np.ndarray, times: np.ndarray) -> Sampling:
    if lattice_positions(times) is not None:
        return sampling_of(times)
    span = times[-1] - times[0]
    steps = max(5 * rate_bound(dynamics, theta) * span, 64)
    if steps > 50 * limits.SAMPLES:
        raise UnsupportedError("these uneven times span too many periods; shorten or even them")
    return sampling_of(times, span / steps)
