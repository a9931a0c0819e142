"""Telling a port on a hub or an unmanaged switch from a port on a cable."""

from collections import defaultdict
from dataclasses import astuple

from stackweave.network.addressing import Plug

_ROUNDS = 6
"""A port is no longer shared once so many of its probes in a row have reached at most one other port."""


class SharedPorts:
    """Detects shared ports. A port is shared if one of its probes reaches two ports, and it hears two senders.

    A moved cable never meets the first condition, and a replayed probe never meets the second.
    """

    def __init__(self) -> None:
        self._last: dict[Plug, tuple[float, set[Plug]]] = {}
        """For each sender: when its newest probe that was heard was sent, and the ports that heard it."""
        self._flooded: dict[Plug, tuple[int, frozenset[Plug]]] = {}
        """For each sender with a probe that reached two ports: the rounds left, and those ports."""
        self._senders: dict[Plug, set[Plug]] = defaultdict(set)
        """Under each port: the flooded senders that it hears."""

    def __contains__(self, plug: Plug) -> bool:
        return plug in self._flooded and len(self._senders.get(plug, ())) > 1

    def heard(self, near: Plug, far: Plug, sent: float) -> bool:
        """Returns whether a probe has reached other ports than the one before did."""
        last = self._last.get(near)
        if not last or sent > last[0]:
            self._last[near] = sent, {far}
        elif sent == last[0] and far not in last[1]:
            last[1].add(far)
            known = self._flooded[near][1] if near in self._flooded else frozenset()
            self._flooded[near] = _ROUNDS, known | last[1]
            for plug in last[1]:
                self._senders[plug].add(near)
            return not last[1] <= known
        return False

    def __len__(self) -> int:
        return sum(near in self for near in self._flooded)

    def probed(self, near: Plug) -> None:
        if near in self._flooded:
            rounds, reached = self._flooded[near]
            self._flooded[near] = rounds - 1, reached
            if not rounds:
                self.forget(near)

    def forget(self, near: Plug) -> None:
        self._last.pop(near, None)
        for plug in self._flooded.pop(near, (0, ()))[1]:
            self._senders[plug].discard(near)

    def lans(self) -> list[tuple[Plug, ...]]:
        """The sets of ports that hear each other."""
        found = (
            tuple(sorted((plug for plug in (near, *reached) if plug in self), key=astuple))
            for near, (_, reached) in self._flooded.items()
            if near in self
        )
        return [lan for lan in dict.fromkeys(found) if len(lan) > 1]
