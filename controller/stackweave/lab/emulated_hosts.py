"""IPv4 hosts for emulated switches. They speak ARP and nothing else, and share no code with the controller."""

from collections import defaultdict
from dataclasses import dataclass, field
from ipaddress import IPv4Address

from stackweave.lab.emulated import EmulatedNetwork
from stackweave.network.addressing import Plug

_ARP = bytes.fromhex("0806 0001 0800 06 04")
_REQUEST, _REPLY = b"\0\1", b"\0\2"
_EVERYONE = b"\xff" * 6


@dataclass(eq=False)
class EmulatedHost:
    """`frames` are those that have reached its port."""

    network: EmulatedNetwork
    plug: Plug
    address: str
    mac: str
    frames: list[bytes] = field(default_factory=list)

    def send(self, frame: bytes) -> None:
        self.network.switches[self.plug.switch].packet_in(self.plug.port, frame)

    def ask(self, address: str | None = None) -> None:
        """Send an ARP request for an address, or else announce the host's own."""
        self._arp(_REQUEST, _EVERYONE, IPv4Address(address or self.address).packed)

    def receive(self, frame: bytes) -> None:
        if frame[12:22] == _ARP + _REQUEST:
            own = frame[38:42] == IPv4Address(self.address).packed
            if own and frame[:6] in (_EVERYONE, self._mac):
                self._arp(_REPLY, frame[6:12], frame[28:32])
        self.frames.append(frame)

    @property
    def _mac(self) -> bytes:
        return bytes.fromhex(self.mac.replace(":", ""))

    def _arp(self, operation: bytes, to: bytes, target: bytes) -> None:
        self.send(
            to + self._mac + _ARP + operation + self._mac + IPv4Address(self.address).packed + to + target
        )


class EmulatedHosts:
    def __init__(self, network: EmulatedNetwork) -> None:
        self._network = network
        self._at: dict[Plug, list[EmulatedHost]] = defaultdict(list)
        network.to_hosts = self._deliver

    def add(self, plug: Plug, address: str, mac: str) -> EmulatedHost:
        self._at[plug].append(host := EmulatedHost(self._network, plug, address, mac))
        return host

    def remove(self, host: EmulatedHost) -> None:
        """Remove a host, leaving its port up."""
        self._at[host.plug].remove(host)

    def _deliver(self, plug: Plug, frame: bytes) -> None:
        for host in self._at.get(plug, ()):
            host.receive(frame)
