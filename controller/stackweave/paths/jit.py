"""How kernels are compiled, and spread over the cores."""

import logging
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")


def kernel(function: Function) -> Function:
    """Compile on first use, keep the result on disk, and run without the interpreter's lock.

    Numba renews the copy on disk only when the function's own file changes. After editing a function that a
    kernel in another file calls, delete the `__pycache__` folders.
    """
    try:
        compiled = numba.njit(nogil=True, cache=True)(function)
    except RuntimeError:  # No folder can be written to.
        return cast(Function, numba.njit(nogil=True)(function))
    if cache := getattr(compiled, "_cache", None):
        cache.save_overload = partial(_save_if_possible, cache.save_overload)
    return cast(Function, compiled)


def _save_if_possible(save: Callable[..., None], *arguments: Any) -> None:
    """Ignore a failure to save a compiled kernel, as on a full disk. The kernel can still run."""
    with suppress(OSError):
        save(*arguments)


def helper(function: Function) -> Function:
    """Compile a function that only kernels call. It may not allocate, which saves costly reference counting."""
    return cast(Function, register_jitable(_nrt=False)(function))


def cores() -> int:
    """The cores that this process may use, or NUMBA_NUM_THREADS if that is set."""
    return int(numba.config.NUMBA_NUM_THREADS)


def _new_pool() -> None:
    global _pool
    _pool = ThreadPoolExecutor(cores(), thread_name_prefix="stackweave-kernel")


_pool: ThreadPoolExecutor
_new_pool()
os.register_at_fork(after_in_child=_new_pool)  # A forked child has none of the pool's threads.


def spread(work: Callable[[int, int], Result], jobs: int) -> list[Result]:
    """Call `work(first, step)` on each core. Each call takes the jobs first, first + step, and so on."""
    step = max(1, min(cores(), jobs))
    others = [_pool.submit(work, first, step) for first in range(1, step)]
    return [work(0, step), *(other.result() for other in others)]


class _CompileNotice(event.Listener):
    """Explains the pause of a first run. Numba reports a compilation only when its cache has no copy."""

    said = False

    def on_start(self, compilation: Any) -> None:
        if not self.said and compilation.data["dispatcher"].py_func.__module__.startswith("stackweave."):
            self.said = True
            logging.getLogger(__name__).warning("compiling kernels for this machine; later runs reuse them")

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
