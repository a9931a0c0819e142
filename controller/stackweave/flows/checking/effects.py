"""What each action, tunnel port and translator does to a packet, for the walker."""

from ipaddress import IPv4Address, IPv6Address

from stackweave.flows.edge import ICMPV6
from stackweave.flows.packet import GRE, Packet, Shim
from stackweave.flows.rules import (
    IPV4,
    IPV6,
    MPLS,
    NSH,
    TAGGED,
    Action,
    Decap,
    DecMplsTtl,
    DecTtl,
    EncapEthernet,
    EncapNsh,
    PopMpls,
    PopVlan,
    PushMpls,
    PushVlan,
    SetField,
    SetMplsTtl,
)
from stackweave.flows.wires.native.services import (
    ALIASES,
    BRIDGE_MAC,
    ENTRY_PORTS,
    EXIT_PORTS,
    LINK_MAC,
    PREFIX,
    TRANSLATOR_MAC,
    TUNNEL_TTL,
    Ip,
    Services,
    embedded,
)

_ICMP = 1
_VERSIONS = {IPV4: 4, IPV6: 6}
_ADDRESSES = {
    "ipv4_src": (IPV4, "source"),
    "ipv4_dst": (IPV4, "destination"),
    "ipv6_src": (IPV6, "source"),
    "ipv6_dst": (IPV6, "destination"),
}


class Dropped(Exception):
    pass


def apply(action: Action, packet: Packet) -> Packet:
    """Apply an action that changes a packet without sending it anywhere."""
    changed = _on_labels(action, packet) or _on_frame(action, packet)
    if changed is None:
        raise Dropped(f"{action} does not fit a packet of {'/'.join(packet.headers())}")
    return changed


def _on_labels(action: Action, packet: Packet) -> Packet | None:
    beneath, top = packet.labels[:-1], packet.labels[-1] if packet.labels else None
    match action, top:
        case PushMpls(), _ if packet.vlan is None and not packet.bare:
            # The TTL is copied outward. A pop never copies it back.
            return packet._replace(labels=(*packet.labels, top or Shim(0, 0, packet.ttl or 64)))
        case PopMpls(kind), Shim() if kind == (MPLS if beneath else packet.ip_type):
            return packet._replace(labels=beneath)
        case DecMplsTtl(), Shim(label, tc, ttl):
            new = Shim(label, tc, _lower(ttl))
        case SetMplsTtl(ttl), Shim(label, tc, _):
            new = Shim(label, tc, ttl)
        case SetField("mpls_label", label), Shim(_, tc, ttl):
            new = Shim(label, tc, ttl)
        case SetField("mpls_tc", tc), Shim(label, _, ttl):
            new = Shim(label, tc, ttl)
        case _:
            return None
    return packet._replace(labels=(*beneath, new))


def _on_frame(action: Action, packet: Packet) -> Packet | None:
    match action:
        case EncapEthernet() if packet.bare:
            return packet._replace(bare=False)
        case Decap() if packet.bare and packet.eth_type == NSH:
            return packet.inner
        case _ if packet.bare:
            return None
        case SetField("eth_src", value):
            return packet._replace(eth_src=value)
        case SetField("eth_dst", value):
            return packet._replace(eth_dst=value)
        case SetField("vlan_vid", value) if packet.vlan is not None:
            return packet._replace(vlan=value & ~TAGGED)
        case SetField(field, value) if field in _ADDRESSES and _ADDRESSES[field][0] == packet.eth_type:
            at_source = _ADDRESSES[field][1] == "source"
            return packet._replace(source=value) if at_source else packet._replace(destination=value)
        case DecTtl() if packet.eth_type in _VERSIONS:
            return packet._replace(ttl=_lower(packet.ttl))
        case PushVlan() if packet.vlan is None:
            return packet._replace(vlan=0)
        case PopVlan() if packet.vlan is not None:
            return packet._replace(vlan=None)
        case EncapNsh():
            return packet.behind_nsh()
        case Decap() if packet.vlan is None:
            return packet.stripped()
    return None


def encapsulate(packet: Packet, port: int, destination: Ip, services: Services, switch: str) -> Packet:
    """The encapsulated packet that comes back on the bridge's local port after output to a tunnel port."""
    framed = port == ENTRY_PORTS[True]
    if packet.vlan is not None and not framed:
        raise Dropped(f"tunnel port {port} cannot carry a VLAN tag")
    if destination not in services.staging(switch, destination.version):
        raise Dropped(f"its tunnel port has no route to {destination}")
    ends = int(services.endpoint(switch, destination.version)[0]), int(destination)
    kind, inner = IPV4 if destination.version == 4 else IPV6, packet if framed else packet.stripped()
    return Packet(LINK_MAC, BRIDGE_MAC, (), kind, *ends, GRE, TUNNEL_TTL, inner=inner)


def decapsulate(packet: Packet, services: Services, switch: str) -> tuple[int, Packet]:
    """For a packet sent to the bridge's local port: the tunnel port on which it comes back, and the inner
    packet.
    """
    if (version := _VERSIONS.get(packet.eth_type)) and packet.inner and packet.vlan is None:
        own = int(services.endpoint(switch, version)[0])
        if (packet.eth_dst, packet.destination) == (BRIDGE_MAC, own):
            return EXIT_PORTS[version, not packet.inner.bare], packet.inner._replace(bare=False)
    raise Dropped("it is sent to the bridge's own port, and is not for a tunnel that ends there")


def translate(packet: Packet, services: Services, switch: str) -> Packet:
    """The kernel routes a packet into tayga and out again, so its TTL falls three times."""
    if switch not in services.translators:
        raise Dropped("it is sent to a translator that the switch does not have")
    if packet.headers() not in (("ipv4",), ("ipv6",)) or packet.eth_dst != TRANSLATOR_MAC:
        raise Dropped("the translator is sent something other than an IP packet for it")
    kind, icmp = (IPV6, {_ICMP: ICMPV6}) if packet.ip_type == IPV4 else (IPV4, {ICMPV6: _ICMP})
    addresses = (_mapped(address, kind, services) for address in (packet.source, packet.destination))
    protocol, ttl = icmp.get(packet.ip_proto, packet.ip_proto), _lower(_lower(_lower(packet.ttl)))
    return Packet(
        LINK_MAC, TRANSLATOR_MAC, (), kind, next(addresses), next(addresses), protocol, ttl, packet.port
    )


def _mapped(number: int, kind: int, services: Services) -> int:
    if kind == IPV4:
        address = IPv6Address(number)
        mapped = IPv4Address(number & 0xFFFF_FFFF) if address in PREFIX else services.aliases.get(address)
    elif (short := IPv4Address(number)) in ALIASES:
        mapped = services.originals.get(short)
    else:
        mapped = embedded(short)
    if mapped is None:
        raise Dropped("the translator does not know one of its addresses")
    return int(mapped)


def _lower(ttl: int) -> int:
    if ttl <= 1:
        raise Dropped("its TTL runs out")
    return ttl - 1
