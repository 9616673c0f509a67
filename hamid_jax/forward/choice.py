"""The one place where a model's forward model is chosen, by what it costs.

Whether the model has matrices at all was settled, also by cost, in `dynamics/reduce.py`.
"""

import numpy as np

from hamid_jax import limits
from hamid_jax.data.design import Design
from hamid_jax.device.blocks import HEADROOM, MEMORY_SHARE
from hamid_jax.device.placement import accelerator_memory
from hamid_jax.dynamics.dynamics import Dynamics
from hamid_jax.dynamics.poles import rate_bound
from hamid_jax.forward.clusters import ClusterModel
from hamid_jax.forward.compiled import CompiledModel
from hamid_jax.forward.model import ForwardModel, LocalModel
from hamid_jax.forward.truncation import FINE, Tolerance, evaluator_of

# Of one Jacobian. Up to here, on a CPU, a batch of fits by whole states is faster than fits that
# the host steers one by one, which take fewer Jacobians and may use clusters.
_CPU_BATCH_WORK = 1e9
_MOST_BATCHED_QUBITS = 18  # no accelerator holds a batch of more; this spares laying them out
_BOUND_TOLERANCE = Tolerance(
    FINE.trace, 0.05
)  # the Jacobian's error moves a bound by a few in 1000


def forward_model(
    dynamics: Dynamics, design: Design, batched: bool = False, most_work: float = _CPU_BATCH_WORK
) -> ForwardModel:
    """With `batched`, it is to serve many trials, which repay compiling a kernel of their own. On a
    CPU, that may then take `most_work` for a Jacobian."""
    if dynamics.matrices is not None:
        return CompiledModel(dynamics, design)
    if batched and dynamics.model.qubits <= _MOST_BATCHED_QUBITS:
        whole = CompiledModel(dynamics, design)
        (work, size), memory = whole.cost, accelerator_memory()
        if memory is None and work <= most_work:
            return whole
        if memory and work <= limits.JACOBIAN_WORK and HEADROOM * size <= MEMORY_SHARE**2 * memory:
            return whole
    return ClusterModel(dynamics, design)


def sizes_at(forward: ForwardModel, theta: np.ndarray) -> np.ndarray:
    """How far each parameter may plausibly move, where there are no data to tell."""
    dynamics, frequency = forward.dynamics, 1 / (np.abs(forward.times).max() or 1.0)
    if not dynamics.model.is_pulsed:
        frequency = rate_bound(dynamics, theta, forward.combinations) or 1.0
    amplitudes = np.ones(len(dynamics.channels))
    scales = forward.scale_law.at(frequency, frequency, 1 / frequency, amplitudes)
    return np.maximum(scales, abs(theta))


def local_model(
    forward: ForwardModel, theta: np.ndarray, weights: np.ndarray, scales: np.ndarray
) -> LocalModel:
    """Near `theta`, and accurate beside noise of the deviations 1/`weights`."""
    if isinstance(forward, LocalModel):
        return forward
    evaluator = evaluator_of(forward, scales)
    accuracy, _ = evaluator.choose(theta, forward.times.max(), weights, _BOUND_TOLERANCE, None)
    return evaluator.local(accuracy, theta)
