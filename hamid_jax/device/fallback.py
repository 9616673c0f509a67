"""What happens when a kernel fails on an accelerator."""

import logging
from collections.abc import Callable
from typing import TypeVar

import jax

from hamid_jax.device.placement import accelerator_memory, on_device
from hamid_jax.errors import RunError

Result = TypeVar("Result")

log = logging.getLogger(__name__)


def is_accelerator_failure(error: BaseException) -> bool:
    """XLA raises this whether it cannot compile a kernel, or cannot run it."""
    return isinstance(error, jax.errors.JaxRuntimeError) and accelerator_memory() is not None


def run_on(device: str, work: Callable[[], Result]) -> Result:
    """`work()` on `auto`, `cpu` or `gpu`. Under `auto`, the CPU takes over what fails on a GPU.

    `work` is then called again, so it must set up anew whatever it keeps on the device.
    """
    with on_device(device):
        try:
            return work()
        except Exception as error:
            if not is_accelerator_failure(error):
                raise
            cause = str(error).strip().partition("\n")[0]
    if device != "auto":
        raise RunError(
            f"a kernel failed on the GPU ({cause}); choose the device cpu, or run `hamid doctor`"
        )
    log.warning("a kernel failed on the GPU (%s); going on with the CPU", cause)
    with on_device("cpu"):
        return work()
