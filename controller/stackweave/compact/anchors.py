"""What a scheme keeps from one computation to the next, so that a small change moves few rules.

Colours and landmarks are assigned in order of degree, so one lost link could shift them all. A domain therefore
keeps those of its last computation until it gains a switch, or has changed too much for them to serve well.
"""

import zlib
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace

from stackweave.compact.arrays import NONE, Flags, Floats, Ints
from stackweave.compact.options import Options

VERSIONS = 64
"""How many versions the header tells apart."""

_DRIFT = 2
"""Anchors are chosen again once the addresses have grown or shrunk, or the edges have grown, by this factor."""
_SPARE = 8


@dataclass(frozen=True, eq=False)
class Anchors:
    """The choices for one domain. The arrays are indexed by `number`, each switch's place in order of degree.

    `patterns` split the addresses into colours. `price` is what the `budget` scheme charges for a rule,
    and `cutoff` the share of the addresses that it turns away. Only the cutoffs ever change.
    Packets carry the `version`, so that the rules for two sets of anchors can be in the switches at once.
    """

    options: Options
    protocol: str
    number: dict[str, int]
    colour: Ints
    is_landmark: Flags
    label: Ints
    price: Floats
    cutoff: Floats
    patterns: tuple[tuple[int, int], ...]
    addresses: int
    arcs: int
    drained: frozenset[str]
    version: int = 0

    def suit(
        self, protocol: str, switches: Collection[str], addresses: int, arcs: int, drained: frozenset[str]
    ) -> bool:
        """Whether these anchors can be reused: every switch is known, and those in service include a landmark
        and every colour.
        """
        if protocol != self.protocol or not all(name in self.number for name in switches):
            return False
        present = [self.number[name] for name in switches if name not in drained or name in self.drained]
        return (
            self.addresses / _DRIFT < addresses < self.addresses * _DRIFT
            and arcs <= self.arcs * _DRIFT
            and self.is_landmark[present].any() == self.is_landmark.any()
            and {NONE, *self.colour[present].tolist()} == {NONE, *self.colour.tolist()}
        )

    def versioned(self, earlier: Iterable["Anchors"]) -> "Anchors":
        """These anchors with an unused version number.

        It is hashed from their contents, so a restart computes the same one.
        """
        if not self.is_landmark.any():  # Full tables use no header, so all of them can share one version.
            return self
        contents = (
            repr((self.options.scheme, self.number, self.patterns)).encode()
            + self.colour.tobytes()
            + self.label.tobytes()
        )
        first = zlib.crc32(contents + self.is_landmark.tobytes())
        taken = {
            other.version
            for other in earlier
            if other.protocol == self.protocol and not other.number.keys().isdisjoint(self.number)
        }
        versions = [1 + (first + step) % (VERSIONS - 1) for step in range(VERSIONS)]
        return replace(self, version=min(versions, key=taken.__contains__))


def to_keep(in_use: Collection[Anchors], earlier: Iterable[Anchors]) -> tuple[Anchors, ...]:
    """The anchors to offer the next computation, largest domain first.

    The anchors of a domain that has split are kept, for when it is connected again.
    """
    spare = [
        old
        for old in earlier
        if not any(new.protocol == old.protocol and old.number.keys() <= new.number.keys() for new in in_use)
    ]
    return tuple(sorted((*in_use, *spare[:_SPARE]), key=lambda anchors: -len(anchors.number)))
