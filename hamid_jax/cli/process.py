"""Process-wide settings. Only the command sets them: importing the package changes nothing."""

import gc
import os
import threading
import time
from functools import cache

# Importing and tracing make millions of objects that all live on. Python would search them for
# garbage every 700, which takes a fifth of a short command.
_OBJECTS_A_COLLECTION = 200_000


def configure() -> None:
    """Call before JAX or NumPy is imported. Child jobs inherit it; users' own values win."""
    defaults = {
        # Cores are kept busy with whole blocks of trials, so nothing inside a block spreads out.
        "OPENBLAS_NUM_THREADS": "1",
        "OMP_NUM_THREADS": "1",
        "MKL_NUM_THREADS": "1",
        "XLA_PYTHON_CLIENT_PREALLOCATE": "false",  # so that several jobs can share a GPU
        "TF_CPP_MIN_LOG_LEVEL": "3",
    }
    for name, value in defaults.items():
        os.environ.setdefault(name, value)
    gc.set_threshold(_OBJECTS_A_COLLECTION)


def configure_jax() -> None:
    """Call before JAX's first computation. Each thread has a chunk of its own, so handing its
    kernels to yet another thread only costs time."""
    import jax

    jax.config.update("jax_cpu_enable_async_dispatch", False)


@cache
def end_with_parent() -> None:
    """A joblib worker would otherwise outlive a parent that was killed."""
    parent = os.getppid()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
