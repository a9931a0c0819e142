"""Bypasses: feasible paths from one end of a link to the other that avoid the link.

A switch puts packets on a link's bypass as soon as the link goes down. They reach the far end as if they had
crossed the link, so no table needs to know. Each *direction* of a link has a number: twice the link's index,
plus 1 from its target to its source.
"""

from collections import deque
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stackweave.compact.arrays import FAR, NONE, Flags, Ints, Longs, group, ints
from stackweave.compact.fabric import forward_cost
from stackweave.network.drain import tolls
from stackweave.network.functions import Stack
from stackweave.network.model import UNBOUNDED, Network
from stackweave.paths.jit import kernel

LONGEST = 64
"""The most links in a bypass. Each costs a rule, so a long ring would hold more of these than of routes."""
_MOST_STATES = 20_000

Bypass = tuple[int, ...]


class Crossing(NamedTuple):
    """A packet that its sender got with the stack `before` crosses `direction` with the stack `after`.

    If it `ends` a tunnel at a border, it may as well arrive there out of the tunnel.
    """

    direction: int
    before: Stack
    after: Stack
    ends: bool = False


class Bypasses:
    """Finds each bypass when it is first asked for. Each has the fewest links."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self._forwarded: dict[tuple[str, bool], tuple[list[int], list[int]]] = {}
        self._searched: dict[Crossing, Bypass] = {}

    @cached_property
    def sender(self) -> Ints:
        """The switch that each direction leaves. The one that it reaches is the sender of `direction ^ 1`."""
        index = self.network.node_index
        return ints([index[end] for link in self.network.links for end in (link.source, link.target)])

    @cached_property
    def _outward(self) -> tuple[Longs, Longs]:
        return group(self.sender, len(self.network.nodes))

    def find(self, crossing: Crossing, tunnels: bool) -> Bypass:
        """The directions of a bypass, or none. It only forwards, unless that fails and it may use `tunnels`."""
        found: Bypass = ()
        for avoiding in (True, False) if self._in_service is not None else (False,):
            start, directions = self._by_forwarding(crossing.after[-1], avoiding)
            if found := tuple(directions[start[crossing.direction] : start[crossing.direction + 1]]):
                break
        if found and crossing.before != crossing.after:
            # The sender needs the same function for the bypass as for the link.
            own = (
                self.network.links[direction >> 1].functions for direction in (crossing.direction, found[0])
            )
            found = found if len(set(own)) == 1 else ()
        if found or not tunnels or not self._has_any[crossing.direction]:
            return found
        if crossing not in self._searched:
            self._searched[crossing] = self._search(crossing)
        return self._searched[crossing]

    def reserve(self, protocols: Iterable[str], room: Longs) -> Longs:
        """The rules that each switch reserves for bypasses: all that they need, or none if that is too much of
        its room.
        """
        need = np.zeros(len(room), np.int64)
        if (room > FAR // 2).all():
            return need
        for protocol in protocols:
            directions = self._by_forwarding(protocol)[1]
            need = np.maximum(need, np.bincount(self.sender[directions], minlength=len(room)))
        need += 3 * np.bincount(self.sender[self._has_any], minlength=len(room))
        return np.where(need <= room // 3, need, 0)

    def _by_forwarding(self, protocol: str, avoiding: bool = False) -> tuple[list[int], list[int]]:
        """All the bypasses that only forward a protocol, perhaps `avoiding` what is drained."""
        if (protocol, avoiding) not in self._forwarded:
            network = self.network
            own = np.array([forward_cost(n.functions, protocol) is not None for n in network.nodes], np.bool_)
            usable = own[self.sender]
            for index, link in enumerate(network.links):
                if link.functions is not None:
                    usable[2 * index : 2 * index + 2] = forward_cost(link.functions, protocol) is not None
            if avoiding and self._in_service is not None:
                usable &= self._in_service
            start, directions = _detours(self.sender, *self._outward, usable & self._open, self._has_any)
            self._forwarded[protocol, avoiding] = start.tolist(), directions.tolist()
        return self._forwarded[protocol, avoiding]

    @cached_property
    def _in_service(self) -> Flags | None:
        """The directions that touch nothing drained. None if nothing is."""
        counts = tolls(self.network)
        return None if counts is None else np.array(counts).repeat(2) == 0

    @cached_property
    def _open(self) -> Flags:
        return np.array([not (back and k.directed) for k in self.network.links for back in (0, 1)], np.bool_)

    @cached_property
    def _has_any(self) -> Flags:
        """The directions whose link can be bypassed over other links, ignoring functions."""
        start, _ = _detours(self.sender, *self._outward, self._open, self._open)
        return np.diff(start) > 0

    def _search(self, crossing: Crossing) -> Bypass:
        """Breadth first over switches and stacks."""
        network, sender = self.network, self._senders
        height = LONGEST if network.max_stack == UNBOUNDED else int(network.max_stack)
        far, first = sender[crossing.direction ^ 1], (sender[crossing.direction], crossing.before)
        goals = {(far, crossing.after), (far, crossing.after[:-1] if crossing.ends else crossing.after)}
        paths: dict[tuple[int, Stack], Bypass] = {first: ()}
        waiting = deque([first])
        while waiting and len(paths) < _MOST_STATES:
            switch, stack = state = waiting.popleft()
            if len(path := paths[state]) == LONGEST:
                break
            own = [after for f in network.nodes[switch].functions if (after := f.apply(stack))]
            for direction in self._directions_from[switch]:
                if direction >> 1 == crossing.direction >> 1:
                    continue
                special = network.links[direction >> 1].functions
                for after in own if special is None else filter(None, (f.apply(stack) for f in special)):
                    if len(after) <= height and (reached := (sender[direction ^ 1], after)) not in paths:
                        paths[reached] = *path, direction
                        if reached in goals:
                            return paths[reached]
                        waiting.append(reached)
        return ()

    @cached_property
    def _senders(self) -> list[int]:
        found: list[int] = self.sender.tolist()
        return found

    @cached_property
    def _directions_from(self) -> list[list[int]]:
        start, directions = self._outward
        return [own[self._open[own]].tolist() for own in np.split(directions, start[1:-1])]


@kernel
def _detours(sender: Ints, first: Longs, outward: Longs, usable: Flags, wanted: Flags) -> tuple[Longs, Ints]:
    """The bypass of each wanted direction d, over usable ones, as `directions[start[d]:start[d + 1]]`.

    The search grows from both ends, each time from the one with fewer ports to try, and so avoids the hubs.
    """
    size = len(first) - 1
    start, directions = np.zeros(len(sender) + 1, np.int64), [np.int32(0)][:0]
    seen, by = np.full((2, size), NONE, np.int32), np.empty((2, size), np.int32)
    queue = np.empty((2, size), np.int32)
    done, count, ports = np.empty(2, np.int64), np.empty(2, np.int64), np.empty(2, np.int64)
    for direction in range(len(sender)):
        for side in range(2):
            end = sender[direction ^ side]
            seen[side, end], by[side, end], queue[side, 0] = direction, NONE, end
            done[side], count[side], ports[side] = 0, 1, first[end + 1] - first[end]
        meeting, length = NONE, 0
        searching = wanted[direction] and sender[direction] != sender[direction ^ 1]
        while (
            searching and meeting == NONE and length < LONGEST and done[0] < count[0] and done[1] < count[1]
        ):
            side, length = int(ports[1] < ports[0]), length + 1
            level = queue[side, done[side] : count[side]]
            done[side], ports[side] = count[side], 0
            for u in level:
                for out in outward[first[u] : first[u + 1]]:
                    v = sender[out ^ 1]
                    if out >> 1 != direction >> 1 and usable[out ^ side] and seen[side, v] != direction:
                        seen[side, v], by[side, v], queue[side, count[side]] = direction, out ^ side, v
                        count[side] += 1
                        ports[side] += first[v + 1] - first[v]
                        if seen[1 - side, v] == direction:
                            meeting = v
                            break
                if meeting != NONE:
                    break
        if meeting != NONE:
            u = meeting
            while by[0, u] != NONE:
                directions.insert(start[direction], by[0, u])
                u = sender[by[0, u]]
            u = meeting
            while by[1, u] != NONE:
                directions.append(by[1, u])
                u = sender[by[1, u] ^ 1]
        start[direction + 1] = len(directions)
    return start, np.array(directions)
