"""Labels as users see them. These are plain values, and load no kernel."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Protocol

from stackweave.paths.path import Path

Spelt = int | str
"""A label as a capture shows it: a number, or an address on the wires that carry labels in addresses."""
HopLabels = list[list[Spelt]]
"""For each hop of a path, the labels on its link, outermost last."""


class SidKind(StrEnum):
    NODE = "node"
    """The cheapest path to a switch."""
    TUNNEL = "tunnel"
    """The cheapest path to a tunnel's exit, and the decapsulation there."""
    ADJACENCY = "adjacency"
    """The cheapest path to a switch, and one link from there."""
    BINDING = "binding"
    """A label that stands for several segments."""


@dataclass(frozen=True)
class Meaning:
    """What `label` stands for on the `switches` that have a rule for it.

    Its `use` is "ordinary" traffic, a "backup", or the traffic of the `policies`. While this label is on top,
    `protocol` is the packet's outermost protocol and `depth` its number of labels.
    """

    label: Spelt
    kind: SidKind
    meaning: str
    use: str
    protocol: str | None
    depth: int
    switches: tuple[str, ...]
    policies: tuple[str, ...] = ()


class Labels(Protocol):
    """A program's labels."""

    @property
    def ranges(self) -> Mapping[SidKind, range]:
        """Where the labels of each kind come from, if the network has an SRGB and is numbered by it."""

    def __iter__(self) -> Iterator[Meaning]: ...

    def along(self, path: Path, policy: str | None = None) -> HopLabels | None:
        """The labels on each hop for ordinary traffic, or for this policy.

        None if that traffic takes another path.
        """


def ends_of(path: Path) -> tuple[tuple[str, str], tuple[str, str]]:
    """The first and the last switch of a path that has hops, each with the packet's outermost protocol there."""
    first, last = path.hops[0], path.hops[-1]
    return (
        (first.target if first.link is None else first.source, first.function.takes),
        (last.source if last.link is None else last.target, last.stack[-1]),
    )
