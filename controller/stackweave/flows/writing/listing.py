"""Collections that build their objects only when they are accessed."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import cache
from typing import Generic, TypeVar, overload

from stackweave.flows.tables import Tables

Entry = TypeVar("Entry")


class LazySequence(Sequence[Entry]):
    """A sequence that is built on first access, and compares equal to the tuple of its entries."""

    def __init__(self, length: int, entry: Callable[[int], Entry]) -> None:
        self._positions, self._entry = range(length), entry

    def __len__(self) -> int:
        return len(self._positions)

    @overload
    def __getitem__(self, at: int) -> Entry: ...
    @overload
    def __getitem__(self, at: slice) -> tuple[Entry, ...]: ...
    def __getitem__(self, at: int | slice) -> Entry | tuple[Entry, ...]:
        chosen = self._positions[at]
        return tuple(map(self._entry, chosen)) if isinstance(chosen, range) else self._entry(chosen)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, tuple | LazySequence) and self[:] == other[:]

    def __hash__(self) -> int:
        return hash(self[:])

    def __add__(self, other: Sequence[Entry]) -> tuple[Entry, ...]:
        return *self, *other

    def __repr__(self) -> str:
        return repr(self[:])

    def __reduce__(self) -> tuple[type, tuple[tuple[Entry, ...]]]:
        return tuple, (self[:],)


class Listing(Mapping[str, tuple[Entry, ...]], Generic[Entry]):
    """The rules, or the groups, that these switches have in `tables`."""

    def __init__(
        self,
        tables: Mapping[str, Tables],
        switches: Collection[str],
        entries: Callable[[str], tuple[Entry, ...]],
    ) -> None:
        self.tables, self._switches, self._entries = tables, switches, cache(entries)

    def __getitem__(self, switch: str) -> tuple[Entry, ...]:
        if switch not in self._switches:
            raise KeyError(switch)
        return self._entries(switch)

    def __contains__(self, switch: object) -> bool:
        return switch in self._switches

    def __iter__(self) -> Iterator[str]:
        return iter(self._switches)

    def __len__(self) -> int:
        return len(self._switches)

    def __or__(self, other: Mapping[str, tuple[Entry, ...]]) -> dict[str, tuple[Entry, ...]]:
        return {**self, **other}

    def __reduce__(self) -> tuple[type, tuple[dict[str, tuple[Entry, ...]]]]:
        return dict, (dict(self),)
