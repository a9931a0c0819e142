"""The actions that put one layer on a packet, or take it off."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from stackweave.flows.rules import (
    LOCAL,
    MPLS,
    NSH,
    TAGGED,
    Action,
    Decap,
    EncapEthernet,
    EncapNsh,
    Output,
    PopMpls,
    PopVlan,
    PushMpls,
    PushVlan,
    SetField,
    SetMplsTtl,
)
from stackweave.flows.wires.native.layers import IP_VERSIONS, Layer
from stackweave.flows.wires.native.services import BRIDGE_MAC, ENTRY_PORTS, TUNNEL_TTL, TUNNELS

NUMBERS = {
    **{name: range(int(TUNNELS[v][1]), int(TUNNELS[v][-1])) for name, v in IP_VERSIONS.items()},
    "mpls": range(16, 1 << 20),
    "vlan": range(2, 4095),
    "ethernet": range(0x02_53_58_00_00_00, 0x02_53_59_00_00_00),
}
"""What each protocol's header can hold. The first is for headers that need no label: those of steered packets."""

FIELDS = {
    "ipv4": "ipv4_dst",
    "ipv6": "ipv6_dst",
    "mpls": "mpls_label",
    "vlan": "vlan_vid",
    "ethernet": "eth_dst",
}


@dataclass(frozen=True, slots=True)
class Pause:
    """Marks where another rule must continue the work, on a packet whose outermost layer is `layer`.

    The packet gets there through `port`, or by a second look-up if that is None. The look-up is needed because
    after `decap` a switch accepts no action that depends on the headers.
    """

    layer: Layer
    port: int | None = None
    version: int = 0
    """The version of the IP header that the port adds or removes."""


def label_field(protocol: str, number: int) -> tuple[str, int]:
    return FIELDS[protocol], number | TAGGED if protocol == "vlan" else number


def recognising(layer: Layer) -> dict[str, int | tuple[int, int]]:
    """What a rule must match before it may act on this layer."""
    fields: dict[str, int | tuple[int, int]] = {
        "eth_type": layer.eth_type,
        "vlan_vid": (TAGGED, TAGGED) if layer.tagged else 0,
    }
    # Match the bottom-of-stack bit, or Open vSwitch's cache would give later packets the first one's.
    return fields | {"mpls_bos": int(layer.labels == 1)} if layer.eth_type == MPLS else fields


def put_on(layer: Layer, number: int) -> Iterator[Action | Pause]:
    if layer.shim:
        yield from (EncapNsh(), EncapEthernet())
    if layer.protocol in IP_VERSIONS:
        yield Pause(layer, ENTRY_PORTS[layer.framed], IP_VERSIONS[layer.protocol])
    elif layer.protocol == "mpls":
        yield from (PushMpls(), SetField("mpls_tc", 0), SetMplsTtl(TUNNEL_TTL))
    elif layer.protocol == "vlan":
        yield PushVlan()
    yield SetField(*label_field(layer.protocol, number))


def take_off(layer: Layer, inner: Layer, endpoint: Callable[[int], int]) -> Iterator[Action | Pause]:
    """The actions that remove a layer. `endpoint` gives the bridge's own address in an IP version."""
    if layer.protocol in IP_VERSIONS:
        # Open vSwitch ends a tunnel only for a packet that is sent to the bridge itself.
        version = IP_VERSIONS[layer.protocol]
        yield SetField("eth_dst", BRIDGE_MAC)
        yield SetField(f"{layer.protocol}_dst", endpoint(version))
        yield Pause(inner, LOCAL, version)
    elif layer.protocol == "mpls":
        yield PopMpls(NSH if layer.shim else inner.eth_type)
    elif layer.protocol == "vlan":
        yield PopVlan()
    if layer.shim:
        yield from (Decap(), Decap(), Pause(inner))


def entering(port: int, version: int, nowhere: int, destination: int) -> Iterator[Action]:
    """Send a packet into a tunnel."""
    if version == 6:
        yield SetField("tun_ipv4_dst", 0)  # An IPv4 address left from a decapsulation would take precedence.
    # A tunnel port whose neighbour entry has expired drops the packet and sends a query. Our rules answer at
    # once, so a
    # copy goes first and takes that loss. The switch drops the copy as it compiles these actions, at no cost.
    for address in (nowhere, destination):
        yield from (SetField(f"tun_ipv{version}_dst", address), Output(port))
