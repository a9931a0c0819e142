"""How kernels are compiled, and spread over the cores."""

import fcntl
import logging
import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, TextIO, TypeVar, cast

import numba
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")

_LONGEST_TURN = 30.0
"""Seconds to wait for another process's compilation. That process may have been paused."""


def kernel(function: Function) -> Function:
    """Compile on first use, keep the result on disk, and run without the interpreter's lock.

    Numba renews the copy on disk only when the function's own file changes. After editing a function that a
    kernel in another file calls, delete the `__pycache__` folders.
    """
    try:
        compiled = numba.njit(nogil=True, cache=True)(function)
    except RuntimeError:  # No folder can be written to.
        return cast(Function, numba.njit(nogil=True)(function))
    if hasattr(compiled, "_cache"):
        _SharedCache(compiled)
    return cast(Function, compiled)


class _SharedCache:
    """Lets several processes fill one kernel's cache.

    They take turns, so each signature is compiled once. Numba alone can give two signatures the same file.
    """

    def __init__(self, compiled: Any) -> None:
        cache, function = compiled._cache, compiled.py_func
        self._lock = Path(cache.cache_path, f"{function.__module__}.{function.__name__}.lock")
        self._turn = ExitStack()
        self._compile, compiled.compile = compiled.compile, self.compile
        self._load, cache.load_overload = cache.load_overload, self.load
        self._save, cache.save_overload = cache.save_overload, self.save

    def compile(self, signature: Any) -> Any:
        with global_compiler_lock, self._turn:
            return self._compile(signature)

    def load(self, *arguments: Any) -> Any:
        if found := self._load(*arguments):
            return found
        with suppress(OSError):
            _wait_for_lock(self._turn.enter_context(self._lock.open("a")))
        return self._load(*arguments)

    def save(self, *arguments: Any) -> None:
        with suppress(OSError):  # On a full disk the kernel can still run.
            self._save(*arguments)


def _wait_for_lock(file: TextIO) -> None:
    deadline = time.monotonic() + _LONGEST_TURN
    while time.monotonic() < deadline:
        with suppress(BlockingIOError):
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return
        time.sleep(0.05)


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
