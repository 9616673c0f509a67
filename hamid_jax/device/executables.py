"""Each kernel's machine code: from memory, else from disk, else compiled."""

import threading
import time
from collections import OrderedDict, defaultdict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import jax

from hamid_jax.device import kernel_cache
from hamid_jax.device.compiler import Optimisation, compile_for
from hamid_jax.device.placement import devices

# Each takes some thirty of the 65,530 maps of memory that Linux allows, past which XLA crashes.
_MOST_LOADED = 512

_loaded: OrderedDict[Hashable, Any] = OrderedDict()  # the last that was used comes last
_compiling: dict[Hashable, threading.Lock] = defaultdict(threading.Lock)


class _Stopwatch:
    """The process's CPU time while any thread compiles a kernel, or loads one."""

    def __init__(self) -> None:
        self.seconds, self._threads, self._since, self._lock = 0.0, 0, 0.0, threading.Lock()

    @contextmanager
    def timed(self) -> Iterator[None]:
        self._change(1)
        try:
            yield
        finally:
            self._change(-1)

    def _change(self, threads: int) -> None:
        with self._lock:
            now = time.process_time()
            self.seconds += (now - self._since) * bool(self._threads)
            self._threads, self._since = self._threads + threads, now


compilation = _Stopwatch()
_waits = threading.local()  # `seconds` that this thread has waited for kernels, by the wall clock


@contextmanager
def own_time() -> Iterator[Callable[[], float]]:
    """Afterwards, it tells this thread's wall time less its waits for kernels to compile."""

    def now() -> float:
        return time.perf_counter() - getattr(_waits, "seconds", 0.0)

    ends = [now()]
    yield lambda: ends[1] - ends[0]
    ends.append(now())


@contextmanager
def _waiting() -> Iterator[None]:
    began = time.perf_counter()
    yield
    _waits.seconds = getattr(_waits, "seconds", 0.0) + time.perf_counter() - began


class Arguments:
    """Arrays on the device, with what tells one compilation from another."""

    def __init__(self, *values: Any) -> None:
        leaves, structure = jax.tree.flatten(values)
        self.values = values
        self.signature = (structure, tuple([(leaf.shape, leaf.dtype) for leaf in leaves]))


def executable(
    kernel: Callable[..., Any],
    variant: Hashable,
    function: Callable[..., Any],
    arguments: Arguments,
    optimisation: Optimisation,
) -> Any:
    """`function`, compiled for `arguments`.

    `kernel` and `variant` must determine `function`, and `variant` must have a stable `repr`.
    """
    signature = ((variant, int(optimisation)), *arguments.signature)
    key = (kernel, signature, devices())
    if loaded := _loaded.get(key):
        with suppress(KeyError):  # another thread has just dropped it
            _loaded.move_to_end(key)
        return loaded
    # The lock keeps threads that meet from each compiling it.
    with _waiting(), _compiling[key], compilation.timed():
        if (loaded := _loaded.get(key)) is None:
            path = kernel_cache.path_of(kernel, signature)
            loaded = kernel_cache.load(path) if path else None
            if loaded is None:
                loaded = compile_for(devices()[0], function, arguments.values, optimisation)
                if path:
                    kernel_cache.store(path, loaded)
            _loaded[key] = loaded
            if len(_loaded) > _MOST_LOADED:
                _loaded.popitem(last=False)
        return loaded
