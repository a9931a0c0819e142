"""Settings of the interpreter and of malloc that suit a controller."""

import ctypes
import gc
import sys

_M_ARENA_MAX = -8


def tune_process() -> None:
    """Call this before any thread starts."""
    # A computation makes many small objects with no cycles, which the collector would walk over and over.
    gc.set_threshold(20_000, 20, 20)
    # After each system call the loop must win the interpreter's lock back from the worker.
    sys.setswitchinterval(0.0005)
    # glibc gives each thread a heap of its own, and what is freed in one is of no use to the others.
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_ARENA_MAX, 1)
