"""Caches that do not keep their owner alive."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast
from weakref import WeakMethod

Method = TypeVar("Method", bound=Callable[..., Any])


def cached_method(method: Method) -> Method:
    """A bound method with a cache, to be stored on its object.

    With `cache(self.method)` the object would refer to itself, and its arrays would stay until a full collection.
    """
    weak: Any = WeakMethod(method)
    return cast(Method, cache(lambda *arguments: weak()(*arguments)))
