"""What a switch has besides its links: tunnel ports and a translator. Rules and set-up share these numbers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_interface

from stackweave.flows.hashing import hashed
from stackweave.flows.wires.native.layers import IP_VERSIONS
from stackweave.network.addressing import Attachment, Wiring
from stackweave.network.functions import Function, Kind
from stackweave.network.model import Network

ENTRY_PORTS = {False: 65001, True: 65002}
"""The ports that lead into tunnels, by whether the payload is a whole frame."""
EXIT_PORTS = {(4, False): 65003, (4, True): 65004, (6, False): 65005, (6, True): 65006}
"""The ports that lead out of tunnels, by the outer IP version and whether the payload is a whole frame."""
TRANSLATOR_PORT = 65007
PORTS = range(65001, 65008)
TUNNEL_TTL = 255

LINK_MAC, BRIDGE_MAC, TRANSLATOR_MAC = range(0x02_53_57_00_00_02, 0x02_53_57_00_00_05)

Ip = IPv4Address | IPv6Address
Block = IPv4Network | IPv6Network

RESERVED: dict[int, Block] = {4: IPv4Network("100.64.0.0/10"), 6: IPv6Network("fd53:5700::/32")}
ENDPOINTS: dict[int, Block] = {4: IPv4Network("100.64.0.0/12"), 6: IPv6Network("fd53:5700:1::/108")}
"""Four addresses for each switch, of which it uses two."""
ALIASES = IPv4Network("100.80.0.0/12")
"""The IPv4 addresses that stand for IPv6 hosts."""
TUNNELS: dict[int, Block] = {4: IPv4Network("100.96.0.0/12"), 6: IPv6Network("fd53:5700:2::/108")}
"""Outer destination addresses, which serve as the labels of an IP layer."""
_TICKETS = [IPv4Network((first << 28, 4)) for first in (1, 2, 3, 4, 5, 8, 9)]
"""Blocks whose addresses are all unicast, and not otherwise reserved."""
TRANSLATOR = IPv4Network("100.127.255.0/29")
"""Every translator's own addresses, from which it reports errors."""
PREFIX = IPv6Network("fd53:5700:64::/96")
"""The IPv6 prefix that embeds IPv4 addresses (RFC 6052)."""

STAGING_BITS = {4: 16, 6: 32}
_STAGING: dict[int, Block] = {4: IPv4Network("240.0.0.0/4"), 6: IPv6Network("fd53:5700:3::/84")}
_NUMBERS = range(4095)


def _translates(function: Function) -> bool:
    return function.kind is Kind.CONVERT and {function.takes, function.gives} == IP_VERSIONS.keys()


def _tunnels(function: Function) -> bool:
    """Whether it can put on or take off an outer IP header."""
    outer = function.takes if function.kind is Kind.DECAP else function.gives
    return function.kind is not Kind.FORWARD and outer in IP_VERSIONS


def _having(network: Network, wanted: Callable[[Function], bool]) -> set[str]:
    """The switches that have such a function, of their own or on a link."""
    found = {node.name for node in network.nodes if any(map(wanted, node.functions))}
    for link in network.links:
        if any(map(wanted, link.functions or ())):
            found.update((link.source,) if link.directed else (link.source, link.target))
    return found


def embedded(address: IPv4Address) -> IPv6Address:
    return PREFIX[int(address)]


@dataclass(frozen=True)
class Services:
    """`numbers` tell apart the switches that share one Open vSwitch.

    Those `tunnelling` need the tunnel ports, and the `translators` need tayga. `aliases` has each host's
    address in the other IP version, if any switch translates.
    """

    numbers: Mapping[str, int]
    tunnelling: frozenset[str]
    translators: tuple[str, ...]
    aliases: Mapping[Ip, Ip]

    def ports(self, switch: str) -> list[int]:
        """The tunnel ports and the translator's port that the switch's rules rely on."""
        tunnels = [*ENTRY_PORTS.values(), *EXIT_PORTS.values()] if switch in self.tunnelling else []
        return [*tunnels, TRANSLATOR_PORT] if switch in self.translators else tunnels

    @staticmethod
    def of(network: Network, wiring: Wiring) -> "Services":
        """A network's services.

        Numbers come from dpids and aliases from addresses, so neither changes as the network grows.
        """
        numbers: dict[str, int] = {}
        taken = {dpid for dpid in wiring.dpids.values() if dpid in _NUMBERS}
        for name, dpid in wiring.dpids.items():
            # Numbers repeat only in a network that is too large for one Open vSwitch.
            others = taken if len(taken) < len(_NUMBERS) else ()
            numbers[name] = dpid if dpid in _NUMBERS else hashed(hex(dpid), _NUMBERS, others)
            taken.add(numbers[name])

        able = _having(network, _translates)
        aliases: dict[Ip, Ip] = {}
        taken = set()
        for address in (attachment.address.ip for attachment in wiring.attachments if able):
            if isinstance(address, IPv4Address):
                aliases[address] = embedded(address)
            else:
                taken.add(offset := hashed(str(address), range(1, ALIASES.num_addresses - 1), taken))
                aliases[address] = ALIASES[offset]
        translators = tuple(name for name in numbers if name in able)
        return Services(numbers, frozenset(_having(network, _tunnels)), translators, aliases)

    @cached_property
    def originals(self) -> dict[Ip, Ip]:
        return {alias: own for own, alias in self.aliases.items()}

    def endpoint(self, switch: str, version: int) -> tuple[Ip, Ip]:
        """The bridge's own address, and the made-up neighbour through which its tunnels lead."""
        first = 4 * self.numbers[switch]
        return ENDPOINTS[version][first + 1], ENDPOINTS[version][first + 2]

    def staging(self, switch: str, version: int) -> Block:
        """The outer addresses that a packet has while it passes a tunnel port.

        They tell the next rule what to do.
        """
        block, bits = _STAGING[version], STAGING_BITS[version]
        return type(block)((int(block[self.numbers[switch] << bits]), block.max_prefixlen - bits))

    @cached_property
    def tickets(self) -> IPv4Network:
        """The destinations that steered packets borrow while they are in a translator. No link carries them."""
        return min(_TICKETS, key=lambda block: sum(address in block for address in self.aliases))

    def address(self, own: Ip, version: int) -> Ip:
        """A host's address in a packet of this IP version."""
        return own if own.version == version else self.aliases[own]

    def seen_by(self, viewer: Attachment, host: Attachment) -> Attachment:
        """`host`, with the address that `viewer` uses for it."""
        alias = self.aliases.get(host.address.ip) if viewer.address.version != host.address.version else None
        return replace(host, address=ip_interface(alias)) if alias else host
