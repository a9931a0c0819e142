"""The compact header, which travels between switches as the destination MAC address.

| bits | field |
| --- | --- |
| 47-43 | the plane, which tells apart protocols that share an IP version |
| 42 | set once a manager has written the waypoint and the label |
| 41-40 | binary 10: a local unicast address |
| 39-34 | the version of the colours, landmarks and labels |
| 33-17 | the waypoint |
| 16-0 | the label of the destination's switch |

The source MAC address is the label of the tunnel that the packet is in.
"""

from dataclasses import dataclass

from stackweave.compact.anchors import VERSIONS
from stackweave.errors import InputError
from stackweave.flows.edge import GATEWAY_MAC, ip_version
from stackweave.network.model import Network

Masked = tuple[int, int]

LABEL_BITS = 17
NO_TUNNEL = GATEWAY_MAC

_FIELD = (1 << LABEL_BITS) - 1
_LOCAL, _WRITTEN, _PLANE_SHIFT, _PLANES = 1 << 41, 1 << 42, 43, 32
_FIRST_BYTE = 0xFF << 40
_PREFIX = _FIRST_BYTE | VERSIONS - 1 << 2 * LABEL_BITS
_MOST_SWITCHES = _FIELD


def tunnel_label(digest: int) -> int:
    return 0x0E << 40 | digest % (1 << 40)


def is_written(header: int) -> bool:
    """Whether a manager has written the waypoint and the label."""
    return bool(header & _WRITTEN)


@dataclass(frozen=True, slots=True)
class Plane:
    """One protocol's headers. It is `shared` if another protocol's hosts have the same IP version."""

    number: int
    shared: bool
    version: int = 0

    @property
    def blank(self) -> int:
        """The initial header. The first switch always writes it, so that a host cannot choose its own."""
        return self.number << _PLANE_SHIFT | _LOCAL | self.version << 2 * LABEL_BITS

    @property
    def anything(self) -> Masked | None:
        """Matches every header of this plane. None where the Ethernet type already does."""
        return (self.blank, _FIRST_BYTE & ~_WRITTEN) if self.shared else None

    @property
    def current(self) -> Masked:
        """Matches every header of this plane and version."""
        return self.blank, _PREFIX & ~_WRITTEN

    @property
    def from_host(self) -> int:
        """The metadata of a packet at its first switch, where that matters."""
        return self.number + 1

    def header(self, waypoint: int, label: int) -> int:
        return self.blank | _WRITTEN | waypoint << LABEL_BITS | label

    def for_router(self, number: int) -> int:
        """The header of a packet for a prefix behind a router on this switch. No switch has its waypoint."""
        return self.header(_FIELD, number)

    def toward(self, waypoint: int) -> Masked:
        return self.header(waypoint, 0), _PREFIX | _FIELD << LABEL_BITS

    def labels(self, first: int, bits: int) -> Masked:
        return self.header(0, first), _PREFIX | _FIELD >> bits << bits


def planes(network: Network) -> dict[str, Plane]:
    """The plane of each protocol that a host speaks."""
    versions = {
        name: ip_version(name) for name in sorted({name for host in network.hosts for name in host.protocols})
    }
    if len(versions) > _PLANES:
        raise InputError(
            f"the compact header has room for {_PLANES} protocols, not {len(versions)}", ("hosts",)
        )
    if len(network.nodes) > _MOST_SWITCHES:
        raise InputError(f"the compact header has room for {_MOST_SWITCHES:,} switches", ("nodes",))
    return {
        protocol: Plane(number, list(versions.values()).count(version) > 1)
        for number, (protocol, version) in enumerate(versions.items())
    }
