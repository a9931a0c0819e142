"""Writing routes as lists of segments and as steps, and giving those steps their backups."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stackweave.flows.hashing import digest
from stackweave.flows.planning.detours import Paths
from stackweave.flows.planning.following import follow, left_by
from stackweave.flows.planning.policies.routing import Detours, Route
from stackweave.flows.planning.policies.search import Searches
from stackweave.flows.planning.records import EMPTY
from stackweave.flows.planning.segments import STEERED
from stackweave.flows.planning.steering import steer
from stackweave.flows.planning.steps import Steps
from stackweave.paths.graph import NONE
from stackweave.paths.keys import mix
from stackweave.paths.wide_ints import Indices


class Pinned(NamedTuple):
    """A route's first `step`, and its segments in `words`.

    `nodes` has those of its own segments that are node segments, each with its switch. `unprotected` are the
    positions of the arcs that have no backup.
    """

    step: int
    words: tuple[str, ...]
    nodes: tuple[tuple[int, str], ...]
    unprotected: tuple[int, ...] = ()


class _Segment(NamedTuple):
    """`node` is the switch that it leads to, if it is just the cheapest path there."""

    end: int
    node: str | None


class Pins:
    """The routes that have steps on one topology.

    A route that needs backups or node SIDs has a manner of its own, whose key stands for its path and its
    constraints. So a policy that changes gets new labels, which are in place before its traffic moves.
    """

    def __init__(self, steps: Steps, searches: Searches, most_labels: Sequence[int]) -> None:
        self._steps, self._searches, self._fewest = steps, searches, min(most_labels, default=1)
        self._pinned: dict[int, Pinned] = {}

    def pin(self, routes: Sequence[Route]) -> list[Pinned]:
        if not routes:
            return []
        segments = self._segments(routes)
        keys = [self._key(*each) for each in zip(routes, segments, strict=True)]
        if new := {key: at for at, key in enumerate(keys) if key not in self._pinned}:
            fresh = [routes[at] for at in new.values()]
            pinned = self._first_steps(list(new), fresh, [segments[at] for at in new.values()])
            self._steps.finish()
            self._pinned.update(zip(new, self._protected(fresh, pinned), strict=True))
        return [self._pinned[key] for key in keys]

    def _segments(self, routes: Sequence[Route]) -> list[list[_Segment]]:
        """The fewest segments for each route, given that a segment must end at each waypoint that the operator
        named.
        """
        topology, graph = self._steps.topology, self._steps.topology.graph
        pieces, heights, owners = [], [], []
        for number, route in enumerate(routes):
            cuts = self._cuts(route)
            for start, stop in pairwise(dict.fromkeys([1, *cuts, len(route.arcs)])):
                pieces.append(route.arcs[start - 1 : stop])  # `steer` leaves out a path's first arc.
                heights.append(len(route.path.hops[start - 1].stack))
                owners.append((number, start, cuts.get(stop)))
        segments: list[list[_Segment]] = [[] for _ in routes]
        if not pieces:
            return segments
        paths = Paths.of(np.array([*map(len, pieces)]), np.concatenate(pieces))
        ends, stops = steer(topology, paths, np.array(heights), self._steps.backups.hops)
        for (number, start, waypoint), (first, last) in zip(
            owners, pairwise(ends.offsets.tolist()), strict=True
        ):
            bounds = [start, *(start - 1 + stops[first:last]).tolist()]
            for end, (begins, stop) in zip(ends.arcs[first:last].tolist(), pairwise(bounds), strict=True):
                node = None
                if end >= len(graph.tail):
                    node = topology.name_of(end - len(graph.tail))
                elif stop == bounds[-1] and waypoint and self._is_cheapest(routes[number], begins, stop):
                    node = waypoint
                segments[number].append(_Segment(end, node))
        return segments

    def _cuts(self, route: Route) -> dict[int, str | None]:
        """The positions before which a segment must end, each with its waypoint if that is a switch."""
        if not (route.explicit or route.graph.network.srgb):
            return {}
        waypoints = route.question.waypoints
        stops = zip(self._searches.progress(route.arcs, waypoints), waypoints, strict=True)
        cuts = {stop: waypoint if isinstance(waypoint, str) else None for stop, waypoint in stops}
        if cuts.get(len(route.arcs) - 1):  # The last segment leads to that switch anyway.
            del cuts[len(route.arcs) - 1]
        return cuts

    def _is_cheapest(self, route: Route, start: int, stop: int) -> bool:
        """Whether these arcs of a route are the cheapest path to where they end."""
        graph, arcs = route.graph, route.arcs[start:stop]
        heights = np.array([len(hop.stack) for hop in route.path.hops[start : stop + 1]])
        outside = heights[:-1] == heights[0]
        targets = np.full(outside.sum(), graph.head[arcs[-1]])
        onward = self._steps.topology.hops.toward(graph.tail[arcs[outside]], heights[:-1][outside], targets)[
            0
        ]
        return heights[-1] == heights[0] and np.array_equal(onward, arcs[outside])

    def _key(self, route: Route, segments: list[_Segment]) -> int:
        topology, kinds = self._steps.topology, self._steps.labels.kinds
        asked = [(q.query.metric, q.query.constraints, q.waypoints) for q in route.questions]
        listed = [(kinds.spelt(end)[0], node) for end, node in segments]
        return digest(repr((asked, route.candidate, listed, topology.hop_key[route.arcs].tobytes())))

    def _first_steps(
        self, keys: list[int], routes: list[Route], segments: list[list[_Segment]]
    ) -> list[Pinned]:
        steps, labels, graph = self._steps, self._steps.labels, self._steps.topology.graph
        kinds, owned = labels.kinds, steps.protect or routes[0].graph.network.srgb is not None
        firsts, lasts = (np.array([route.arcs[at] for route in routes]) for at in (0, -1))
        offsets = np.array([kinds.new_manner(key) if owned else STEERED for key in keys]) * kinds.ends
        sinks, protocols = graph.head[lasts], graph.protocol[graph.tail[firsts]]
        # The host's own layer has a label, as on every other path, even if the last switch ends a tunnel.
        listed = [
            [*own, _Segment(kinds.arcs + sink, steps.topology.name_of(sink))]
            if own and own[-1].end == last and graph.rise[last] < 0
            else own
            for own, last, sink in zip(segments, lasts.tolist(), sinks.tolist(), strict=True)
        ]
        lists, lengths = np.full(len(routes), EMPTY), np.array([*map(len, listed)])
        for position in reversed(range(lengths.max())):
            at = np.flatnonzero(lengths > position)
            lists[at] = labels.before(lists[at], offsets[at] + [listed[each][position].end for each in at])
        own_labels = labels.to_hosts(sinks, protocols, STEERED)
        step_keys = mix(steps.topology.arc_key[firsts], labels.key[own_labels], labels.lists.key[lists])
        first_steps = steps.pinned(step_keys, firsts, own_labels, lists).tolist()
        return [
            Pinned(
                step,
                tuple(node or kinds.spelt(offset + end)[1] for end, node in path),
                tuple((offset + end, node) for end, node in own if node and owned),
            )
            for step, offset, path, own in zip(first_steps, offsets.tolist(), segments, listed, strict=True)
        ]

    def _protected(self, routes: list[Route], pinned: list[Pinned]) -> list[Pinned]:
        """Add the routes' backups.

        A step that a route takes twice gets the first visit's backup, since a failure stops it there.
        """
        steps = self._steps
        backups: dict[int, tuple[Indices | None, int]] = {}
        exposed = []
        for route, own in zip(routes, pinned, strict=True):
            detours, bare = Detours(self._searches, route), []
            for position, (step, _) in enumerate(follow(steps, own.step)):
                if steps.topology.link[steps.arc[step]] == NONE:
                    continue
                if step not in backups:
                    # A bucket pushes one label. Any others are pushed before it, and stay beneath the backup's.
                    beneath = max(0, len(left_by(steps, step)) - 2)
                    depth = steps.labels.depth.item(steps.label[step]) + beneath
                    found = (
                        detours.around(position, depth * (depth > self._fewest)) if steps.protect else None
                    )
                    backups[step] = found, beneath
                bare += [position] * (backups[step][0] is None)
            exposed.append(own._replace(unprotected=tuple(bare)))
        if found_for := [
            (step, arcs, beneath) for step, (arcs, beneath) in backups.items() if arcs is not None
        ]:
            chosen, paths, beneaths = zip(*found_for, strict=True)
            joined = Paths.of(np.array([*map(len, paths)]), np.concatenate(paths))
            steps.back_up(np.array(chosen), joined, beneath=np.array(beneaths))
        return exposed
