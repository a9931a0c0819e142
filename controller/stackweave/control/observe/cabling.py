"""The operator's links matched to the cables that discovery found, and the live network that results."""

import math
from collections import defaultdict
from collections.abc import Collection, Container, Iterator, Mapping
from dataclasses import dataclass, replace

from stackweave.control.intent.assignment import Assignment
from stackweave.control.observe.discovery import Cable, Discovery, State, turned
from stackweave.flows.program import Program
from stackweave.network.addressing import Plug
from stackweave.network.model import Link, Network

_WORKING = (State.UP, State.UNVERIFIED)


@dataclass(frozen=True, slots=True)
class LiveLink:
    """`avoided` says that one of its switches has been away for some time."""

    link: Link
    cable: Cable
    state: State
    in_file: bool = True
    avoided: bool = False

    @property
    def in_use(self) -> bool:
        return self.state in _WORKING

    @property
    def name(self) -> str:
        return "{0.switch}:{0.port} - {1.switch}:{1.port}".format(*self.cable)


Cabling = tuple[LiveLink, ...]
"""The file's links in its order, and then the cables that it does not have."""


def survey(layout: Assignment, discovery: Discovery, away: Collection[str], now: float) -> Cabling:
    """A link is on the cable where it is expected. If that does not work, another between its switches will do."""
    expected = {way for cable in layout.wiring.cables for way in (cable, turned(cable))}
    spare: dict[frozenset[str], list[Cable]] = defaultdict(list)
    for cable in sorted((c for c in discovery.cables() if c not in expected), key=_place):
        if all(plug.switch in layout.wiring.dpids for plug in cable):
            spare[frozenset(plug.switch for plug in cable)].append(cable)

    def live(link: Link, cable: Cable, state: State, in_file: bool) -> LiveLink:
        return LiveLink(link, cable, state, in_file, (link.source in away) != (link.target in away))

    links = []
    used: set[Plug] = set()
    for link, cable in zip(layout.network.links, layout.wiring.cables, strict=True):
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
        links.append(live(link, cable, state, True))
    for cable in (cable for cables in spare.values() for cable in cables):
        state = discovery.state(cable, False, now)
        if state is not State.UNVERIFIED or discovery.proven(cable):
            links.append(live(Link(cable[0].switch, cable[1].switch), cable, state, False))
    return tuple(links)


def _place(cable: Cable) -> tuple[str, str, int]:
    return cable[0].switch, cable[1].switch, cable[0].port


def remember(layout: Assignment, cabling: Cabling) -> Assignment:
    """Expect each link whose ports the file leaves open where it was last found."""
    pairs = zip(layout.wiring.cables, cabling, strict=False)
    cables = tuple(cable if live.link.ports else live.cable for cable, live in pairs)
    if cables == layout.wiring.cables:
        return layout
    return replace(layout, wiring=replace(layout.wiring, cables=cables))


def live_network(layout: Assignment, cabling: Cabling) -> Network:
    """The network to compile.

    A switch that is away can be given no new rule, but usually still forwards. A toll on its links sends transit
    traffic around it where that is possible, and leaves the paths of its own hosts as they are.
    """
    toll = _toll(layout.network) if any(live.avoided for live in cabling) else 0
    links = tuple(
        replace(
            live.link,
            ports=(live.cable[0].port, live.cable[1].port),
            cost=live.link.cost + toll if live.avoided else live.link.cost,
        )
        for live in cabling
        if live.in_use
    )
    return replace(layout.network, nodes=layout.nodes, hosts=layout.hosts, links=links)


def _toll(network: Network) -> int:
    """A power of ten above the cost of crossing every link twice."""
    dearest = max((function.cost for function in network.functions()), default=0)
    total = sum(float(link.cost) + float(dearest) for link in network.links)
    return int(10 ** math.ceil(math.log10(min(2 * total + 2, 1e200))))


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


def absent_ports(program: Program, ports: Mapping[str, Container[int]]) -> Iterator[str]:
    """Those for hosts, tunnels and translators that the rules need. `ports` are the connected switches'."""
    for name, host in program.wiring.hosts.items():
        if (switch := host.host.at) in ports and host.port not in ports[switch]:
            yield f"host {name} is expected on port {host.port} of {switch}, which has no such port"
    for switch, own in ports.items():
        if program.services and (lacking := [n for n in program.services.ports(switch) if n not in own]):
            numbers = ", ".join(map(str, lacking))
            yield f"{switch} lacks ports of the native wire ({numbers}); `stackweave setup` makes them"
