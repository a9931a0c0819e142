"""Refuses work that would not fit in memory, before the machine starts to swap."""

import math
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from decimal import Decimal
from functools import cache
from pathlib import Path

from stackweave.errors import StackweaveError

_allowance: ContextVar[tuple[float, float, float]] = ContextVar("allowance", default=(math.inf,) * 3)


class TooLarge(StackweaveError):
    """A request whose answer would not fit in memory. The message has the estimate and the alternative."""


@cache
def capacity() -> int:
    """The machine's memory in bytes, or the container's if that is less."""
    total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with suppress(OSError, ValueError):
        total = min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return total


@contextmanager
def limited(size: int, seconds: float) -> Iterator[None]:
    """Inside this context, `reserve` refuses any step that needs more than `size` bytes or starts after
    `seconds`.
    """
    most, allowed, deadline = _allowance.get()
    token = _allowance.set(
        (min(most, size), min(allowed, seconds), min(deadline, time.monotonic() + seconds))
    )
    try:
        yield
    finally:
        _allowance.reset(token)


def reserve(size: int, what: str, alternative: str) -> None:
    """Call before each costly step. Raises TooLarge if the step must not start."""
    most, seconds, deadline = _allowance.get()
    if size > min(most, 0.8 * capacity()):
        limit = f"a request may use {in_units(int(most))}" if size > most else ""
        limit = limit or f"this machine has {in_units(capacity())}"
        raise TooLarge(f"{what} would need about {in_units(size)}, and {limit}; {alternative}")
    if time.monotonic() > deadline:
        raise TooLarge(f"the search has used the {seconds:g} seconds that a request may take; {alternative}")


def in_units(size: int) -> str:
    if size < 10**8:
        return f"{size / 10**6:.1f} MB"
    return f"{Decimal(size) / 10**9:{',.1f' if size < 10**18 else '.1e'}} GB"
