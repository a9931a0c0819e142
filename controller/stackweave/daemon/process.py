"""Settings of the interpreter and of malloc that suit a controller."""

import ctypes
import sys
import time
from collections.abc import Callable

from stackweave.network.bulk import collect_rarely

_M_ARENA_MAX = -8
_BURST = 3.0
"""Seconds without convergence that count as a burst of changes."""


def tune_process() -> None:
    """Call this before any thread starts."""
    collect_rarely()
    # After each system call the loop must win the interpreter's lock back from the worker.
    sys.setswitchinterval(0.0005)
    # glibc gives each thread a heap of its own, and what is freed in one is of no use to the others.
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_ARENA_MAX, 1)


def trim_after_bursts(converged: Callable[[], bool]) -> None:
    """Give free memory back to the system each time that a burst of changes ends. This runs for ever.

    Several programs are alive during a burst, and glibc keeps the heap at its largest size. After a single change
    the memory is kept, since taking it back would slow the next change by a tenth.
    """
    if not (malloc_trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        return
    calm = time.monotonic()
    while True:
        time.sleep(0.5)
        if converged():
            if time.monotonic() > calm + _BURST:
                malloc_trim(0)
            calm = time.monotonic()
