"""The estimator `fft-fit`: a start from the trace's spectrum, and then least squares.

A laboratory reads a frequency off the FFT's peak. For any model, the same idea is to find the
parameters whose spectrum is most like the data's. Random points of the bounds make a table of
spectra, once. Each spectrum is blurred, so that a line which is nearly in place still counts.
The best few entries start fits of the whole trace.
"""

import numpy as np

from hamid_jax.data.dataset import Dataset
from hamid_jax.errors import UnsupportedError
from hamid_jax.estimators.generic.curve_fit import Baseline, Fit
from hamid_jax.fit.problem import Problem

_FEWEST_ENTRIES, _MOST_ENTRIES = 8, 4096
_TABLE_NUMBERS = 2**24  # so that the table takes about 100 MB
_BLUR = 1.0  # in the FFT's own steps of frequency
_MOST_FITS = 5


class FromSpectrum(Baseline):
    def __init__(self, problem: Problem, effort: float = 1.0) -> None:
        self._runs = _even_runs(problem)
        super().__init__(problem, effort)
        count = min(self.work / self.trace_work, _TABLE_NUMBERS / problem.forward.present.size)
        self._points = self.draws(int(np.clip(count, _FEWEST_ENTRIES, _MOST_ENTRIES)))
        self._spectra = self._spectrum(self.traces(self._points))

    def _spectrum(self, traces: np.ndarray) -> np.ndarray:
        """Of each run and channel, for (traces, samples, channels)."""
        from scipy.ndimage import gaussian_filter1d  # slow to import

        runs = np.nan_to_num(traces).reshape(len(traces), self._runs, -1, traces.shape[2])
        power = np.abs(np.fft.rfft(runs, axis=2)) ** 2
        power[:, :, 1:] = gaussian_filter1d(power[:, :, 1:], _BLUR, axis=2)
        return np.sqrt(power).reshape(len(traces), -1)

    def search(self, data: Dataset) -> Fit:
        distances = np.linalg.norm(self._spectra - self._spectrum(data.values[None]), axis=1)
        fits, spent = [], 0.0
        for entry in np.argsort(distances)[:_MOST_FITS]:
            fits.append(self.finish(data, self._points[entry]))
            spent += fits[-1].evaluations * self.step_work
            if fits[-1].explains(data) or spent > self.work:
                break
        return min(fits, key=lambda fit: fit.chi2)


def _even_runs(problem: Problem) -> int:
    """The number of runs of the time axis, as in a scan of a setting."""
    runs = int(problem.design.runs()[-1]) + 1
    if len(problem.times) % runs == 0 and problem.forward.present.all():
        steps = np.diff(problem.times.reshape(runs, -1))
        if steps.size and np.allclose(steps, steps[0, 0], rtol=1e-6, atol=0):
            return runs
    raise UnsupportedError("an FFT needs evenly spaced times with no gaps; use estimator=ml")
