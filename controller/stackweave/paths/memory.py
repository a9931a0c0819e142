"""Refusing work that cannot fit, before the machine starts to swap."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from stackweave.errors import StackweaveError


class TooLarge(StackweaveError):
    """A request whose answer would not fit in memory. The message has the estimate and the alternative."""


@cache
def capacity() -> int:
    """The machine's memory in bytes, or the container's if that is less."""
    total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with suppress(OSError, ValueError):
        total = min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return total


def reserve(size: int, what: str, alternative: str) -> None:
    if size > 0.8 * capacity():
        have = f"{capacity() / 1e9:,.1f} GB"
        raise TooLarge(
            f"{what} would need about {size // 10**9:,} GB, and this machine has {have}; {alternative}"
        )
