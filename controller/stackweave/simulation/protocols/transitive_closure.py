"""Stack-Vector with transitive closure, by messages (Mouhoub's thesis, 2.3.2).

A segment here is one of `Path.segments`: a hop outside any tunnel, or a whole outermost tunnel. Stack-Vector
first finds the segments, and stops wherever the stack is down to one protocol (algorithm 3). Then each node
joins its segments to the routes of the nodes at which they end (algorithm 4). Nodes inside a tunnel keep a row
for the tunnel's end only, not for every destination beyond it.

The thesis reads the far node's table from shared memory. Here a node subscribes to it along the segment, and
the routes come back the same way.
"""

from collections import defaultdict
from typing import Any, NamedTuple

from stackweave.simulation.parts.phases import Phased, Phases
from stackweave.simulation.parts.stacks import Equipment, Key, Row, StackTable, Vector
from stackweave.simulation.process import Parameters


class Route(NamedTuple):
    """`segments` is the thesis's destination stack, first segment first."""

    weight: int
    segments: tuple[Key, ...]


class Subscribe(NamedTuple):
    """Subscribes to the routes at a segment's end.

    The sender's segment continues with the receiver's row of this key.
    """

    key: Key


class Routes(NamedTuple):
    """The routes that have changed at a segment's end, on their way back from the sender's row `key`."""

    key: Key
    routes: tuple[tuple[Key, Route], ...]
    entries: int


class TransitiveClosure(Phased):
    def __init__(self, me: int, links: dict[int, int], parameters: Parameters, equipment: Equipment) -> None:
        super().__init__(me, links, parameters)
        self.equipment = equipment
        self.segment_rows = StackTable()
        self.table: dict[Key, Route] = {}
        self._subscribers: defaultdict[Key, list[int]] = defaultdict(list)
        self._fed_by: defaultdict[tuple[int, Key], list[Key]] = defaultdict(list)
        """For a neighbour and one of its rows, this node's subscribed rows that continue with that row."""
        self._changed: defaultdict[str, dict[Key, Route]] = defaultdict(dict)
        self._joins_kept = self._joins_compared = 0

    def phases(self) -> Phases:
        return self.segments, self.subscriptions, self.closure

    def segments(self) -> None:
        for protocol in self.equipment.handles:
            self.segment_rows.keep(Key(self.me, protocol, (protocol,)), Row(0, None, None))

    def subscriptions(self) -> None:
        for key in self.segment_rows:
            if len(key.stack) == 1:
                self._subscribe(key)

    def closure(self) -> None:
        for protocol in self.equipment.accepts:
            self._keep(Key(self.me, protocol, (protocol,)), Route(0, ()))

    def handle(self, sender: int, message: Any) -> None:
        if type(message) is Vector:
            self.segment_rows.learn(self.equipment, sender, message)
        elif type(message) is Subscribe:
            if len(message.key.stack) > 1 and message.key not in self._subscribers:
                self._subscribe(message.key)
            self._subscribers[message.key].append(sender)
        else:
            for key in self._fed_by[sender, message.key]:
                if len(key.stack) == 1:
                    self._join_to(key, message)
                else:
                    self.post(self._subscribers[key], message._replace(key=key), message.entries)

    def flush(self) -> None:
        upstream = [neighbour for neighbour in self.links if neighbour in self.equipment.upstream]
        for key, weight in self.segment_rows.changed.items():
            if len(key.stack) > 1 or not weight:
                self.post(upstream, Vector(key, weight), len(key.stack))
        self.segment_rows.changed.clear()
        for protocol, routes in self._changed.items():
            key = Key(self.me, protocol, (protocol,))
            entries = sum(1 + len(route.segments) for route in routes.values())
            self.post(self._subscribers.get(key, ()), Routes(key, tuple(routes.items()), entries), entries)
        self._changed.clear()

    def _subscribe(self, key: Key) -> None:
        _, via, function = self.segment_rows[key]
        if via is None or function is None:
            return
        stack = function.apply(key.stack)
        assert stack is not None, "a row's function applies to its stack"
        onward = key._replace(stack=stack)
        if (via, onward) not in self._fed_by:
            self.send(via, Subscribe(onward), len(stack))
        self._fed_by[via, onward].append(key)

    def _join_to(self, segment: Key, message: Routes) -> None:
        first = self.segment_rows[segment].weight
        self._joins_compared += len(message.routes)
        for (destination, delivered, _), (weight, segments) in message.routes:
            key = Key(destination, delivered, segment.stack)
            old = self.table.get(key)
            if old is None or first + weight < old.weight:
                self._joins_kept += 1
                self._keep(key, Route(first + weight, (segment, *segments)))

    def _keep(self, key: Key, route: Route) -> None:
        self.table[key] = self._changed[key.stack[0]][key] = route

    def memory(self) -> int:
        return len(self.segment_rows) + len(self.table)

    def paths_seen(self) -> tuple[int, int]:
        """The paths that this node has explored, and those that it has compared."""
        rows = self.segment_rows
        return rows.explored + self._joins_kept, rows.compared + self._joins_compared
