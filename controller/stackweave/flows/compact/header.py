"""The compact header, which travels between switches as the destination MAC address.

| bits | field |
| --- | --- |
| 47-43 | the plane, which tells apart protocols that share an IP version |
| 42 | set once a manager has written the two fields below |
| 41-40 | binary 10: a local unicast address |
| 39-20 | the waypoint |
| 19-0 | the label of the destination's switch |
"""

from dataclasses import dataclass

from stackweave.errors import InputError
from stackweave.network.model import Network

Masked = tuple[int, int]

_FIELD = (1 << 20) - 1
_LOCAL, _WRITTEN, _PLANE_SHIFT, _PLANES = 1 << 41, 1 << 42, 43, 32
_FIRST_BYTE = 0xFF << 40
_MOST_SWITCHES = _FIELD + 1


@dataclass(frozen=True, slots=True)
class Plane:
    """One protocol's headers. It is `shared` if another protocol's hosts have the same IP version."""

    number: int
    shared: bool

    @property
    def blank(self) -> int:
        """What the first switch writes, so that a host cannot choose its own header."""
        return self.number << _PLANE_SHIFT | _LOCAL

    @property
    def anything(self) -> Masked | None:
        """Matches every header of this plane. None where the Ethernet type already does."""
        return (self.blank, _FIRST_BYTE & ~_WRITTEN) if self.shared else None

    def header(self, waypoint: int, label: int) -> int:
        return self.blank | _WRITTEN | waypoint << 20 | label

    def toward(self, waypoint: int) -> Masked:
        return self.header(waypoint, 0), _FIRST_BYTE | _FIELD << 20

    def labels(self, first: int, bits: int) -> Masked:
        return self.header(0, first), _FIRST_BYTE | _FIELD >> bits << bits


def planes(network: Network) -> dict[str, Plane]:
    """The plane of each protocol that a host speaks."""
    versions = dict(sorted({host.protocol: host.ip_version for host in network.hosts}.items()))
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
