"""What a user would write without this package."""

import control
import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.signal

from bench.timing import timed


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


@jax.jit
def hankel_products(traces: jax.Array) -> jax.Array:
    """The least that 20 steps of Lanczos could cost with JAX's FFT."""
    length, half = traces.shape[1] + 1, traces.shape[1] // 2
    spectra, vectors = jnp.fft.rfft(traces, length), traces[:, :half]
    for _ in range(20):
        vectors = jnp.fft.irfft(spectra * jnp.fft.rfft(vectors, length).conj(), length)[:, :half]
    return vectors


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


def fft_peak(times: np.ndarray, values: np.ndarray) -> tuple[float, complex]:
    """The strongest line's frequency in cycles, and its complex amplitude."""
    spectrum = np.fft.rfft(values - values.mean())
    peak = np.abs(spectrum).argmax()
    return np.fft.rfftfreq(len(times), times[1] - times[0])[peak], 2 * spectrum[peak] / len(times)


def ramsey_guess(times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """In the order of `examples/ramsey.yaml`."""
    frequency, amplitude = fft_peak(times, values)
    return np.array([frequency, 1 / times[-1], values.mean(), amplitude.real, -amplitude.imag])


def curve_fit_ramsey(
    times: np.ndarray, values: np.ndarray, start: list | None = None
) -> np.ndarray:
    def fringe(t, f, rate, offset, a, b):
        phase = 2 * np.pi * f * t
        return offset + np.exp(-rate * t) * (a * np.cos(phase) + b * np.sin(phase))

    return scipy.optimize.curve_fit(fringe, times, values, start or ramsey_guess(times, values))[0]


def svd_seconds() -> float:
    """One SVD of the paper's Hankel matrix by NumPy: a unit that carries over between machines."""
    matrix = np.random.default_rng(0).normal(size=(167, 167))
    return timed(lambda: [np.linalg.svd(matrix) for _ in range(20)], 3).cpu / 20
