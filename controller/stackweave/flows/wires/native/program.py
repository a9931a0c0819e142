"""A network's rules on the native wire."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from stackweave.flows import edge
from stackweave.flows.answers import WireRoutes
from stackweave.flows.choices import NATIVE, Choices
from stackweave.flows.edge import ORDINARY
from stackweave.flows.pipelines import STANDARD
from stackweave.flows.planning.entrance import Entrance
from stackweave.flows.planning.planner import Leg, plan
from stackweave.flows.planning.ways import Ways
from stackweave.flows.policy import Policy
from stackweave.flows.program import Program, in_order
from stackweave.flows.rules import TAGGED, Role, Rule, match
from stackweave.flows.wires.native.layers import IP_VERSIONS
from stackweave.flows.wires.native.reduction import reduced
from stackweave.flows.wires.native.services import TRANSLATOR_PORT, Services
from stackweave.flows.wires.native.writer import Writer
from stackweave.network.addressing import Plug, assign_wiring
from stackweave.network.functions import Stack
from stackweave.network.model import Host, Network


def compile_native(network: Network, choices: Choices, policies: Iterable[Policy] = ()) -> Program:
    network, notes = reduced(network)
    services = Services.of(network, assign_wiring(network))
    planned = plan(network, _Native(services), choices.algorithm, choices.protect, policies)
    starts = [
        start._replace(receivers=[services.seen_by(start.sender, host) for host in start.receivers])
        for start in planned.starts
    ]
    entrance, writer = Entrance(replace(planned, starts=starts)), Writer(planned, services)
    rules = edge.edge_rules(planned.wiring, entrance.admit, None, Role.TRANSIT)
    for name, host in planned.wiring.hosts.items():
        tagged = match(in_port=host.port, vlan_vid=(TAGGED, TAGGED))
        rules[host.host.at].append(Rule(Role.CLASSIFY, 2 * ORDINARY + 50, tagged, note=f"tags from {name}"))
    for switch, rule in entrance.misses():
        rules[switch].append(rule)
    for start in starts:
        for receiver in start.receivers:
            bare = entrance.rule(start, receiver)
            rules[start.sender.host.at].append(writer.first(bare, start.step) if start.step else bare)
    for step in planned.steps:
        writer.transit(step)
    for switch, own in writer.rules.items():
        rules[switch] += own.values()
    return Program(
        network,
        planned.wiring,
        in_order(rules),
        WireRoutes(planned.routes, NATIVE),
        notes,
        _Native(services).carries,
        {switch: tuple(map(STANDARD.place_group, own.values())) for switch, own in writer.groups.items()},
        planned.unprotected,
        entrance.placements(),
        services,
    )


class _Native:
    """Each tunnel has its own header, and so its own label. Steered segments share one, which adds no header."""

    def __init__(self, services: Services) -> None:
        self._services = services

    def carries(self, source: Host, destination: Host) -> bool:
        return source.ip_version == destination.ip_version or bool(self._services.translators)

    def recall(self, stack: Stack) -> Stack:
        return stack

    def barred(self, depth: int) -> frozenset[str]:
        return frozenset()

    def unfold(self, ways: Ways, switch: str, legs: Sequence[Leg], depth: int) -> int:
        return 0 if legs[0].segment.steered else 1

    def survives_conversion(self, stack: Stack) -> bool:
        return len(stack) == 1 and stack[0] in IP_VERSIONS

    def inlets(self) -> Iterator[tuple[Plug, str]]:
        for switch in self._services.translators:
            for protocol in IP_VERSIONS:
                yield Plug(switch, TRANSLATOR_PORT), protocol
