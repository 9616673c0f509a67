"""What a user would write without this package."""

import control
import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.signal


def control_era(trace: np.ndarray, order: int) -> control.StateSpace:
    """python-control takes the first sample for the feedthrough, so it gets a dummy."""
    half = len(trace) // 2
    padded = np.concatenate([[0.0], trace[:, 0]])
    return control.eigensys_realization(padded, order, m=half, n=half)[0]


def control_coefficients(trace: np.ndarray, order: int, dt: float) -> np.ndarray:
    """The transfer function's coefficients, in the order of `realize.invariants`."""
    system = control_era(trace, order)
    generator = scipy.linalg.logm(system.A).real / dt
    numerator, denominator = scipy.signal.ss2tf(generator, system.B, system.C, 0)
    return np.concatenate([denominator[1:], numerator[0, 1:]])


@jax.jit
@jax.vmap
def plain_svd(trace: jax.Array) -> tuple[jax.Array, ...]:
    shifts = jnp.arange(len(trace) // 2)
    return tuple(jnp.linalg.svd(trace[shifts[:, None] + shifts, 0]))


def scipy_fit(trace: np.ndarray, times: np.ndarray, start: np.ndarray) -> np.ndarray:
    """`least_squares` on an XX chain's closed form, with exact derivatives."""
    n = (len(start) + 1) // 2

    def residual(theta: np.ndarray) -> np.ndarray:
        lines, vectors = scipy.linalg.eigh_tridiagonal(theta[:n], theta[n:])
        return -np.sin(np.outer(times, lines)) @ vectors[0] ** 2 - trace[:, 0]

    def jacobian(theta: np.ndarray) -> np.ndarray:
        lines, v = scipy.linalg.eigh_tridiagonal(theta[:n], theta[n:])
        gaps = lines - lines[:, None] + np.diag(np.full(n, np.inf))
        u = v @ (v[0][:, None] / gaps)
        by_line = v[0] ** 2 * np.vstack([v * v, 2 * v[:-1] * v[1:]])
        by_weight = 2 * v[0] * np.vstack([u * v, u[:-1] * v[1:] + u[1:] * v[:-1]])
        phases = np.outer(times, lines)
        return -np.sin(phases) @ by_weight.T - times[:, None] * np.cos(phases) @ by_line.T

    return scipy.optimize.least_squares(residual, start, jacobian).x
