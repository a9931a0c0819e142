"""Rules that send a packet too large for its path to the controller, which tells the sender.

OpenFlow cannot match a length, so these rules use Open vSwitch's `check_pkt_larger`. They stand above the rules
that admit hosts' packets, and hand every packet that fits back to those.

A switch has one limit that is safe for all its paths. A path's own MTU is computed only for the switch's own
hosts, and for destinations that were sent a larger packet. Computing it for all would slow every computation.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from stackweave.flows.checking.sizes import HOST_MTU
from stackweave.flows.choices import Choices
from stackweave.flows.edge import ETH_TYPES, ORDINARY, toward
from stackweave.flows.pipelines import STANDARD
from stackweave.flows.program import Program
from stackweave.flows.rules import (
    CONTROLLER,
    TAGGED,
    Action,
    CheckLength,
    Output,
    Resubmit,
    Role,
    Rule,
    SetField,
    in_field_order,
    match,
)
from stackweave.flows.wires import wire_named
from stackweave.network.addressing import Attachment, Ip, Plug
from stackweave.network.model import Network
from stackweave.paths.path import Path

UNLIMITED = 65_000

_FROM_HOST, _CHECKED, _TOO_LONG = 2, 4, 5
"""Values of reg0. The check sets its lowest bit."""
_PRIORITY = ORDINARY + 30
_AGAIN = Resubmit(Role.CLASSIFY)


@dataclass(frozen=True)
class Sizes:
    """`narrow` has the MTU at both ends of each link that a full-size packet may not fit.

    `wanted` are the switches and destinations between which the path's own MTU is needed.
    """

    narrow: Mapping[Plug, int] = field(default_factory=dict)
    wanted: frozenset[tuple[str, Ip]] = frozenset()


@dataclass(frozen=True)
class SizeCheck:
    """The largest IP packet that a switch's hosts may send: to the `exceptions`, and to any other address."""

    ports: tuple[int, ...]
    tagged: bool
    limit: int
    exceptions: Mapping[Ip, int]

    def limit_to(self, address: Ip) -> int:
        return self.exceptions.get(address, self.limit)

    def rules(self) -> Iterator[Rule]:
        return map(STANDARD.place, self._rules())

    def _rules(self) -> Iterator[Rule]:
        for port in self.ports:
            marking = SetField("reg0", _FROM_HOST), _AGAIN
            yield Rule(
                Role.CLASSIFY, _PRIORITY, match(in_port=port, reg0=0), marking, note="check the length"
            )
        for tag, header in ((0, 14), ((TAGGED, TAGGED), 18))[: 1 + self.tagged]:
            for address, limit in (*self.exceptions.items(), (None, self.limit)):
                fields = match(
                    reg0=_FROM_HOST, vlan_vid=tag, eth_type=ETH_TYPES[address.version] if address else None
                )
                if address:
                    fields = in_field_order(
                        *fields, toward(address.version, int(address), address.max_prefixlen)
                    )
                check = (CheckLength(limit + header),) * (limit < UNLIMITED)
                actions: tuple[Action, ...] = SetField("reg0", _CHECKED), *check, _AGAIN
                yield Rule(
                    Role.CLASSIFY, _PRIORITY + 1 + bool(address), fields, actions, note="the path's MTU"
                )
        yield Rule(Role.CLASSIFY, _PRIORITY + 1, match(reg0=_TOO_LONG), (Output(CONTROLLER),), note="too big")


def most_growth(network: Network, choices: Choices, steered: bool = False) -> int:
    """The most bytes that a host's packet can gain on a link, on an ordinary path or a `steered` one."""
    return wire_named(choices.wire).most_growth(network, steered) if choices.mode == Choices.mode else 0


def size_checks(program: Program, choices: Choices, sizes: Sizes) -> dict[str, SizeCheck]:
    """The size check of each switch with hosts, or none if a full-size packet fits every link."""
    wiring, mtus = program.wiring, [sizes.narrow.get(near, UNLIMITED) for near, _ in program.wiring.cables]
    if (narrowest := min(mtus, default=UNLIMITED)) == UNLIMITED:
        return {}
    network = program.network
    usual, steered = most_growth(network, choices), most_growth(network, choices, steered=True)
    grows, limit = wire_named(choices.wire).growth(network), narrowest - usual
    hosts: dict[str, list[Attachment]] = defaultdict(list)
    for host in wiring.attachments:
        hosts[host.host.at].append(host)

    def room(path: Path, growth: int | None = None) -> int:
        rooms = (
            mtus[hop.link]
            - (min(usual, grows(path.hops[0].stack[0], hop.stack, hop.link)) if growth is None else growth)
            for hop in path.hops
            if hop.link is not None and mtus[hop.link] < UNLIMITED
        )
        return min(rooms, default=UNLIMITED)

    exceptions: dict[str, dict[Ip, int]] = defaultdict(dict)
    local = ((switch, host.address.ip) for switch, own in hosts.items() if len(own) > 1 for host in own)
    for switch, address in {*sizes.wanted, *local}:
        if switch in hosts and (receiver := wiring.owner(address)):
            name, protocol = receiver.host.name, receiver.host.protocol
            others = (
                h.host for h in hosts[switch] if h.address.version == address.version and h.host.name != name
            )
            senders = {host.protocol: host.name for host in others}
            paths = (program.router.path(sender, name, sent, protocol) for sent, sender in senders.items())
            exceptions[switch][address] = min((room(path) for path in paths if path), default=limit)
    for placement in program.placements.values():
        if placement.path and placement.switch:
            own, most = exceptions[placement.switch], room(placement.path, steered)
            for host in wiring.attachments:
                if host.host.name == placement.path.nodes[-1]:
                    own[host.address.ip] = min(most, own.get(host.address.ip, limit))
    return {
        switch: SizeCheck(
            tuple(sorted({host.port for host in own})),
            any(host.host.vlan for host in own),
            max(limit, 1),
            {address: max(most, 1) for address, most in exceptions[switch].items() if most != limit},
        )
        for switch, own in hosts.items()
        if min([limit, *exceptions[switch].values()]) < HOST_MTU
    }
