"""From a network to the steps that carry all its hosts' traffic, their backups, and its policies."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np

from stackweave.errors import StackweaveError
from stackweave.flows.planning.detours import Need, detours
from stackweave.flows.planning.segments import Label, Move, Segment, Start, Step
from stackweave.flows.planning.ways import Ways
from stackweave.flows.policy import Placement, Policy
from stackweave.flows.program import Unprotected
from stackweave.network.addressing import Attachment, Plug, Wiring, assign_wiring
from stackweave.network.functions import Function, Kind, Stack
from stackweave.network.model import Host, Network
from stackweave.paths.finder import find_in
from stackweave.paths.graph import NONE, build
from stackweave.paths.path import Path
from stackweave.paths.routes import Routes
from stackweave.paths.solver import check_algorithm
from stackweave.paths.wide_ints import unpack

Site = tuple[str, str]
"""A switch and a protocol. The hosts of a site share their paths."""


class Leg(NamedTuple):
    """A segment that lies ahead of a packet, with the state and the stack in which the packet will start it."""

    segment: Segment
    state: int
    stack: Stack


class Wire(Protocol):
    """What a plan must know of the wire that will carry it."""

    def carries(self, source: Host, destination: Host) -> bool: ...

    def recall(self, stack: Stack) -> Stack:
        """The stack, with blanks for the protocols that rules need not know."""

    def barred(self, depth: int) -> frozenset[str]:
        """The switches that cannot take a packet with this many labels."""

    def unfold(self, ways: Ways, switch: str, legs: Sequence[Leg], depth: int) -> int:
        """How many of these legs, the next one first, `switch` pushes as own labels onto `depth` labels."""

    def survives_conversion(self, stack: Stack) -> bool:
        """Whether this stack's own label lasts if a backup converts its outermost protocol and converts it back."""

    def inlets(self) -> Iterable[tuple[Plug, str]]:
        """The ports, besides hosts', by which packets for hosts enter; each with their protocol."""


@dataclass(frozen=True)
class Plan:
    """`steps` are those that packets reach over a link. A placement's `rule` is for the wire to fill in."""

    wiring: Wiring
    routes: Routes
    sites: dict[Site, list[Attachment]]
    starts: list[Start]
    steps: list[Step]
    unprotected: tuple[Unprotected, ...]
    placements: dict[str, Placement]


def plan(network: Network, medium: Wire, algorithm: str, protect: bool, policies: Iterable[Policy]) -> Plan:
    check_algorithm(algorithm)
    planner = _Planner(network, medium, algorithm)
    planner.join_sites()
    planner.join_inlets()
    placements = {policy.name: planner.place(policy) for policy in policies}
    unprotected = planner.protect() if protect else ()
    planner.stage()
    graph = planner.ways.graph
    routes = Routes(graph, network.max_stack, planner.ways.solution(), graph.accepting)
    steps = [node.step for node in planner.nodes.values() if node.step.arrivals]
    return Plan(planner.wiring, routes, planner.sites, planner.starts, steps, unprotected, placements)


@dataclass(eq=False, slots=True)
class _Node:
    """A step, with the arc that it takes and the steps that it hands its labels to."""

    step: Step
    arc: int
    onward: list["_Node"]


class _Planner:
    def __init__(self, network: Network, medium: Wire, algorithm: str) -> None:
        self.wiring = assign_wiring(network)
        self.ways = Ways(build(network), algorithm)
        self.sites: dict[Site, list[Attachment]] = defaultdict(list)
        for attachment in self.wiring.hosts.values():
            self.sites[attachment.host.at, attachment.host.protocol].append(attachment)
        self.starts: list[Start] = []
        self.nodes: dict[tuple[int, Label], _Node] = {}
        self._pinned: list[_Node] = []
        self._medium = medium
        self._ports = [
            None if way == NONE else [plug.port for plug in self.wiring.plugs(way >> 1, bool(way & 1))]
            for way in self.ways.graph.way.tolist()
        ]
        self._loose: list[tuple[_Node, int, tuple[Label, ...]]] = []

    def join_sites(self) -> None:
        graph, solution = self.ways.graph, self.ways.solution()
        sinks = np.array([graph.sinks[site] for site in self.sites], np.int64)
        for (_, protocol), (sender, *_) in self.sites.items():
            for state in graph.starts(sender.host.name, [protocol]):
                weights = unpack(solution.weights(np.full(len(sinks), state), sinks)).tolist()
                for receivers, sink, weight in zip(self.sites.values(), sinks.tolist(), weights, strict=True):
                    other = receivers[-1].host
                    wanted = other != sender.host and self._medium.carries(sender.host, other)
                    if wanted and weight != solution.scale.infinity:
                        node = self._node(state, Label((self.ways.to_hosts(sink),), (protocol,), 1))
                        self.starts.append(Start(sender, receivers, node.step, solution.scale.hops(weight)))
        self._follow()

    def join_inlets(self) -> None:
        graph, solution = self.ways.graph, self.ways.solution()
        for plug, protocol in self._medium.inlets():
            sinks = [graph.sinks[site] for site in self.sites if site[1] == protocol]
            for state in graph.starts(plug.switch, [protocol]) if sinks else ():
                weights = unpack(solution.weights(np.full(len(sinks), state), np.array(sinks))).tolist()
                for sink, weight in zip(sinks, weights, strict=True):
                    if weight != solution.scale.infinity:
                        label = Label((self.ways.to_hosts(sink),), (protocol,), 1)
                        self._node(state, label).step.arrivals.add(plug.port)
        self._follow()

    def place(self, policy: Policy) -> Placement:
        try:
            policy.check(self.ways.graph.network)
        except StackweaveError as error:
            return Placement(None, str(error))
        sender, receiver = self.wiring.hosts[policy.source], self.wiring.hosts[policy.destination]
        if not self._medium.carries(sender.host, receiver.host):
            return Placement(None, "this wire cannot translate between the two hosts' IP versions")
        path, optimal, reason = None, True, "no feasible path meets the constraints"
        try:
            answer = find_in(self.ways.graph, policy.query(self.ways.graph.network))
            path, optimal = answer.path, answer.optimal
        except StackweaveError as error:
            reason = str(error)
        if path is None:
            self.starts.append(Start(sender, [receiver], None, 0, policy))
            return Placement(None, reason, optimal, switch=sender.host.at)
        first, *rest = self._arcs_of(path)
        segments = self.ways.steer(rest, 1 + self.ways.rise[first], list.__eq__)
        sink = self.ways.to_hosts(self.ways.head[(first, *rest)[-1]], True)
        if segments and segments[0].function and segments[0].function.kind is Kind.DECAP:
            segments.insert(0, sink)  # The host's own layer has a label, as on every other path.
        label = Label((sink,), (sender.host.protocol,), 1)
        self._pinned.append(node := self._stepping(first, label, tuple(segments)))
        self._follow()
        self.starts.append(Start(sender, [receiver], node.step, len(path.hops), policy))
        return Placement(path, None, optimal, tuple(map(str, reversed(segments))), sender.host.at)

    def _arcs_of(self, path: Path) -> list[int]:
        graph = self.ways.graph
        (state,), arcs = graph.starts(path.hops[0].source, path.hops[0].stack), []
        for hop in path.hops[1:]:
            way = NONE if hop.link is None else 2 * hop.link + hop.backwards
            parallel = np.flatnonzero((graph.tail == state) & (graph.way == way)).tolist()
            arcs.append(next(arc for arc in parallel if self.ways.function[arc] == hop.function))
            state = self.ways.head[arcs[-1]]
        return arcs

    def protect(self) -> tuple[Unprotected, ...]:
        """A backup can hand on labels that no step has met yet, and those get backups in turn."""
        ways, done = self.ways, 0
        barred = cache(self._medium.barred)
        unprotected = []
        landings: dict[int, set[int]] = defaultdict(set)
        while fresh := list(self.nodes.values())[done:]:
            done += len(fresh)
            needs = {
                node: Need(
                    ways.link[node.arc],
                    barred(label.depth),
                    ways.tail[node.arc],
                    len(label.stack),
                    label.segments[-1],
                )
                for node in fresh
                if not (label := node.step.label).segments[-1].steered and node.step.move.port is not None
            }
            found = dict(detours(ways, needs.values()))
            harmful = {
                node: need._replace(converts=False)
                for node, need in needs.items()
                if need in found and self._fragile(node) and need.converts_beneath(ways, found[need])
            }
            needs |= harmful
            found |= detours(ways, harmful.values())
            for node, need in needs.items():
                if need in found:
                    self._back_up(node, need, found[need])
                    if ports := self._ports[last := found[need][-1]]:
                        landings[ways.head[last]].add(ports[1])
                else:
                    ends = node.step.switch, ways.switch[ways.head[node.arc]]
                    unprotected.append(Unprotected(*ends, need.link, str(node.step.label)))
            self._follow()
        # A backup uncovers the label beneath at the usual switch, but comes in by another port.
        for (state, _), node in self.nodes.items():
            if node.step.arrivals:
                node.step.arrivals |= landings[state]
        return tuple(dict.fromkeys(unprotected))

    def _fragile(self, node: _Node) -> bool:
        """Whether the packet will need the label beneath its tunnel's, and a conversion would lose that."""
        label = node.step.label
        exit_ = label.segments[-1].arc
        if exit_ is None or self.ways.is_sink(self.ways.head[exit_]):
            return False
        return not self._medium.survives_conversion(label.stack[:-1])

    def _back_up(self, node: _Node, need: Need, arcs: list[int]) -> None:
        ways, label = self.ways, node.step.label
        height = need.height + ways.rise[arcs[0]]
        other = need._replace(converts=False) if self._fragile(node) else need
        steered = ways.steer(
            arcs[1:], height, lambda piece, way: way == piece or all(other.allows(ways, arc) for arc in way)
        )
        later = () if ways.is_sink(ways.head[arcs[-1]]) else label.segments[:-1]
        # One label for all, since a group's bucket cannot push two. The next switch unfolds it.
        node.step.backup = self._move(arcs[0], label, (*later, *steered), unfold=False)
        self._loose.append((node, arcs[0], node.step.backup.top))

    def _node(self, state: int, label: Label) -> _Node:
        if (node := self.nodes.get((state, label))) is None:
            segments, segment = label.segments, label.segments[-1]
            if segment.arc is not None and state == segment.target:
                arc, segments = segment.arc, segments[:-1]
            else:
                arc, exit_ = self.ways.next(state, len(label.stack), segment.target)
                if exit_ is not None:
                    segments = (*segments, self.ways.through(exit_, segment.steered))
            node = self.nodes[state, label] = self._stepping(arc, label, segments)
        return node

    def _stepping(self, arc: int, label: Label, segments: tuple[Segment, ...]) -> _Node:
        move = self._move(arc, label, segments)
        node = _Node(Step(self.ways.switch[self.ways.tail[arc]], label, move, set()), arc, [])
        self._loose.append((node, arc, move.top))
        return node

    def _move(self, arc: int, label: Label, segments: tuple[Segment, ...], unfold: bool = True) -> Move:
        function, ports = self.ways.function[arc], self._ports[arc]
        if ports is None or not segments:
            return Move(function, (), ports[0] if ports else None)
        legs = [Leg(segments[-1], self.ways.head[arc], self._after(function, label.stack))]
        pushed = 0
        if unfold and len(segments) > 1:
            for segment in reversed(segments[:-1]):
                ended = legs[-1].segment
                assert ended.arc is not None and ended.function, "only the last segment leads to hosts"
                inside = (*legs[-1].stack[:-1], ended.function.takes)
                legs.append(Leg(segment, self.ways.head[ended.arc], self._after(ended.function, inside)))
            pushed = self._medium.unfold(
                self.ways, self.ways.switch[self.ways.tail[arc]], legs[:-1], label.depth
            )
        top = [Label(segments[: len(segments) - pushed], legs[pushed].stack, label.depth)]
        for depth, leg in enumerate(reversed(legs[:pushed]), label.depth + 1):
            top.append(Label((leg.segment,), leg.stack, depth))
        return Move(function, tuple(top), ports[0])

    def _after(self, function: Function, stack: Stack) -> Stack:
        kept = {Kind.ENCAP: stack, Kind.DECAP: stack[:-2]}.get(function.kind, stack[:-1])
        return self._medium.recall((*kept, function.gives))

    def _follow(self) -> None:
        """Give every label that has been sent a step at the switch that will first see it on top."""
        while self._loose:
            node, sent, top = self._loose.pop()
            arc: int | None = sent
            for label in reversed(top):
                if arc is None or (ports := self._ports[arc]) is None:
                    break  # The packet is delivered before this label comes to the top.
                onward = self._node(self.ways.head[arc], label)
                onward.step.arrivals.add(ports[1])
                node.onward.append(onward)
                arc = label.segments[0].arc

    def stage(self) -> None:
        """Depth first without recursion, since a path may be very long."""
        pending = [*self.nodes.values(), *self._pinned]
        while pending:
            node = pending[-1]
            if waiting := [onward for onward in node.onward if not onward.step.stage]:
                pending += waiting
            else:
                pending.pop().step.stage = 1 + max((onward.step.stage for onward in node.onward), default=0)
