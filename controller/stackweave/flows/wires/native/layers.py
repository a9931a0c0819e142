"""The real headers that a stack becomes. They depend on the stack alone, so all switches agree on them."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

from stackweave.flows.rules import IPV4, IPV6, MPLS, NSH
from stackweave.network.functions import Stack
from stackweave.network.model import Network

PROTOCOLS = ("ipv4", "ipv6", "mpls", "vlan", "ethernet")
IP_VERSIONS = {"ipv4": 4, "ipv6": 6}
ETH_TYPES = {"ipv4": IPV4, "ipv6": IPV6}

MAX_LABELS = 3
"""Open vSwitch accepts a rule that pushes a fourth label in a row, and drops its packets."""

MAX_RECIRCULATIONS = 6
"""How many times Open vSwitch will parse a packet again during one visit."""

_BYTES = {"ipv4": 20, "ipv6": 40, "gre": 4, "mpls": 4, "vlan": 4, "ethernet": 14, "nsh": 8}


@dataclass(frozen=True, slots=True)
class Layer:
    """One protocol of a stack, and the Ethernet frame that a switch sees while that protocol is outermost.

    A `framed` layer carries the whole frame beneath it: behind the shim, or for IP as Ethernet over GRE.
    The frame's destination MAC is `named` while it holds the label of an `ethernet` layer.
    """

    protocol: str
    eth_type: int
    framed: bool = False
    labels: int = 0
    tagged: bool = False
    named: bool = False

    @property
    def shim(self) -> bool:
        return self.framed and self.protocol not in IP_VERSIONS

    @property
    def headers(self) -> tuple[str, ...]:
        """The headers that this layer adds as an outer layer, outermost last."""
        frame = ("ethernet",) * self.framed
        if self.protocol in IP_VERSIONS:
            return *frame, "gre", self.protocol
        return frame + ("nsh",) * self.framed + (self.protocol,) * (self.protocol != "ethernet")


def labels_in_a_row(network: Network) -> int:
    """The most consecutive labels.

    It is one limit for the whole network, since a tunnel's ends must agree on its shims.
    """
    return min([MAX_LABELS, *(node.max_labels for node in network.nodes)])


@lru_cache(4096)
def layers(stack: Stack, row: int) -> tuple[Layer, ...]:
    """The layers of a stack, starting with the host's IP packet.

    A non-IP protocol at the bottom is carried over IPv4.
    """
    first, *outer = stack if stack[0] in IP_VERSIONS else ("ipv4", *stack)
    built = [Layer(first, ETH_TYPES[first])]
    for protocol in outer:
        built.append(_over(built[-1], protocol, row))
    return tuple(built)


def _over(inner: Layer, protocol: str, row: int) -> Layer:
    if protocol in IP_VERSIONS:
        return Layer(protocol, ETH_TYPES[protocol], framed=inner.tagged or inner.named)
    if protocol == "ethernet":
        return Layer(protocol, NSH, framed=True, named=True)
    # A pushed label would go beneath a VLAN tag, and by default a switch parses only one tag.
    shim = inner.tagged or (protocol == "mpls" and inner.labels >= row)
    if shim:
        inner = Layer(inner.protocol, NSH)
    if protocol == "mpls":
        return Layer(protocol, MPLS, shim, inner.labels + 1, named=inner.named)
    return Layer(protocol, inner.eth_type, shim, inner.labels, tagged=True, named=inner.named)


def headers(stack: Stack, row: int) -> tuple[str, ...]:
    """Everything inside a link's own Ethernet header, outermost last."""
    first, *outer = layers(stack, row)
    return first.protocol, *(header for layer in outer for header in layer.headers)


def size(names: Iterable[str]) -> int:
    return sum(_BYTES[name] for name in names)
