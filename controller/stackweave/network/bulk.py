"""Building networks of hundreds of thousands of nodes and links."""

import gc
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import MISSING, fields
from itertools import repeat
from typing import Any, TypeVar

from stackweave.network.parts import Link, Node

_Part = TypeVar("_Part", Node, Link)


def collect_rarely() -> None:
    """Imports and computations make many objects and few cycles, which the collector would walk over and over."""
    gc.set_threshold(20_000, 20, 20)


@contextmanager
def collector_paused() -> Iterator[None]:
    """Pause the garbage collector, which would visit each new node and link several times and find no garbage."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def many(kind: type[_Part], count: int, **columns: Iterable[Any]) -> tuple[_Part, ...]:
    """Build `count` nodes or links from columns of field values. Fields with no column get their default.

    A frozen dataclass sets each field with a slow call. Setting one field on all objects at once runs in C.
    """
    parts = tuple(map(object.__new__, repeat(kind, count)))
    for field in fields(kind):
        given = field.name in columns or field.default is MISSING
        values = columns[field.name] if given else repeat(field.default)
        deque(map(getattr(kind, field.name).__set__, parts, values), maxlen=0)
    return parts
