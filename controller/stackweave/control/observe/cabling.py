"""The operator's links matched to the cables that discovery found, and the live network that results."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from stackweave.control.intent.assignment import Assignment
from stackweave.control.intent.current import Intent
from stackweave.control.intent.learnt import End
from stackweave.control.observe.discovery import Cable, Discovery, State, turned
from stackweave.network.addressing import Plug
from stackweave.network.model import Link, Network

_WORKING = (State.UP, State.UNVERIFIED)


@dataclass(frozen=True, slots=True)
class LiveLink:
    """A link, the cable that it is on, and that cable's state."""

    link: Link
    cable: Cable
    state: State
    in_file: bool = True

    @property
    def in_use(self) -> bool:
        return self.state in _WORKING

    @property
    def name(self) -> str:
        return "{0.switch}:{0.port} - {1.switch}:{1.port}".format(*self.cable)


Cabling = tuple[LiveLink, ...]
"""The file's links in its order, and then the cables that it does not have."""


def survey(assignment: Assignment, discovery: Discovery, now: float) -> Cabling:
    """Match each link to its expected cable or, if that does not work, to another cable between the same
    switches.
    """
    expected = {direction for cable in assignment.wiring.cables for direction in (cable, turned(cable))}
    host_ports = {host.plug for host in assignment.wiring.hosts.values()}
    spare: dict[frozenset[str], list[Cable]] = defaultdict(list)
    for cable in sorted((c for c in discovery.cables() if c not in expected), key=_place):
        if all(plug.switch in assignment.wiring.dpids and plug not in host_ports for plug in cable):
            spare[frozenset(plug.switch for plug in cable)].append(cable)

    links = []
    used: set[Plug] = set()
    for link, cable in zip(assignment.network.links, assignment.wiring.cables, strict=True):
        state = discovery.state(cable, link.directed, now)
        if state not in _WORKING:
            others = spare[frozenset((link.source, link.target))]
            if found := next(filter(discovery.proven, others), None):
                others.remove(found)
                cable = found if found[0].switch == link.source else turned(found)
                state = discovery.state(cable, link.directed, now)
        elif not used.isdisjoint(cable):
            state = State.MISSING
        used.update(cable if state in _WORKING else ())
        links.append(LiveLink(link, cable, state))
    for cable in (cable for cables in spare.values() for cable in cables):
        state = discovery.state(cable, False, now)
        if state is not State.UNVERIFIED or discovery.proven(cable):
            links.append(LiveLink(Link(cable[0].switch, cable[1].switch), cable, state, False))
    return tuple(links)


def _place(cable: Cable) -> tuple[str, str, int]:
    return cable[0].switch, cable[1].switch, cable[0].port


def remember(assignment: Assignment, cabling: Cabling) -> Assignment:
    """Update the expected ports of each link that has none in the file to where it was last found."""
    pairs = zip(assignment.wiring.cables, cabling, strict=False)
    cables = tuple(cable if live.link.ports else live.cable for cable, live in pairs)
    if cables == assignment.wiring.cables:
        return assignment
    return replace(assignment, wiring=replace(assignment.wiring, cables=cables))


@dataclass(frozen=True, eq=False)
class Topology:
    """The links that are in use, each with its cable, and the switches that have been away for some time."""

    assignment: Assignment
    links: tuple[tuple[Link, Cable], ...]
    away: frozenset[str]

    @staticmethod
    def of(intent: Intent, cabling: Cabling, away: frozenset[str] = frozenset()) -> "Topology":
        """The order of the links decides between equally cheap paths.

        So a cable that is yet to be learnt already takes its later place, and learning it changes no rule.
        """
        if intent.learnt and cabling and not cabling[-1].in_file:
            stated, dpids = len(intent.declared.links), intent.assignment.wiring.dpids
            cabling = (*cabling[:stated], *_as_learnt(cabling[stated:], dpids))
        links = tuple([(live.link, live.cable) for live in cabling if live.state in _WORKING])
        return Topology(intent.assignment, links, away)

    def same_as(self, other: "Topology") -> bool:
        same_network = self.assignment.network is other.assignment.network
        return self is other or (same_network and (self.away, self.links) == (other.away, other.links))

    @cached_property
    def network(self) -> Network:
        """The live network, to compile.

        A switch that is away can be given no new rule, but usually still forwards, so it counts as drained.
        """
        given = self.assignment
        nodes = tuple(replace(node, drained=True) if node.name in self.away else node for node in given.nodes)
        links = tuple(replace(link, ports=(near.port, far.port)) for link, (near, far) in self.links)
        return replace(given.network, nodes=nodes, hosts=given.hosts, links=links)


def _as_learnt(cabling: Cabling, dpids: Mapping[str, int]) -> list[LiveLink]:
    def ends(live: LiveLink) -> list[End]:
        return [End(dpids[plug.switch], plug.port) for plug in live.cable]

    def low_end_first(live: LiveLink) -> LiveLink:
        near, far = ends(live)
        if live.in_file or near < far:
            return live
        return replace(live, link=Link(live.link.target, live.link.source), cable=turned(live.cable))

    return sorted(map(low_end_first, cabling), key=ends)


def mismatches(cabling: Cabling) -> Iterator[str]:
    """Where the cables differ from the file."""
    for live in cabling:
        link, (near, far) = live.link, live.cable
        ends = f"the link from {link.source} to {link.target}"
        if not live.in_file:
            if live.in_use:
                yield f"the cable {live.name} is not in the file, and is used at cost {link.cost}"
        elif live.state is State.MISSING:
            yield f"{ends} is in the file, but no such cable was found"
        elif link.ports and link.ports != (near.port, far.port):
            yield f"{ends} is on ports {near.port} and {far.port}, not {link.ports[0]} and {link.ports[1]}"
