"""Traffic between hosts, and the frames that it makes each switch send, on either kind of lab."""

import os
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Protocol

from stackweave.flows.checking.walker import Crossing
from stackweave.flows.edge import ICMPV6
from stackweave.flows.packet import Packet, decode
from stackweave.flows.wires.native.services import Services
from stackweave.lab.dummy import DummyNetwork
from stackweave.network.addressing import Attachment, Plug, Wiring

if TYPE_CHECKING:
    from stackweave.lab.emulation import Lab

FULL_SIZE = 1500
_ICMP = 1
_ECHO_REQUESTS = ((_ICMP, 8), (ICMPV6, 128))
_ALL_FRAMES, _RECEIVE_BUFFER_AS_ROOT = 3, 33


class Echo(NamedTuple):
    """Whether the packet got through, and each time that a switch sent it."""

    arrived: bool
    crossings: list[Crossing]


class Transfer(NamedTuple):
    """Whether every byte arrived unchanged, and the largest IP packet that the receiver was sent."""

    intact: bool
    size: int
    largest: int


class Traffic(Protocol):
    def ping(self, sender: Attachment, receiver: Attachment) -> Echo: ...

    def transfer(self, sender: Attachment, receiver: Attachment) -> Transfer: ...


@dataclass(frozen=True)
class _Pair:
    """Two hosts, whose packets have other addresses once they are translated."""

    sender: Attachment
    receiver: Attachment
    services: Services | None

    @property
    def target(self) -> Attachment:
        """The receiver, as the sender knows it."""
        return self.services.seen_by(self.sender, self.receiver) if self.services else self.receiver

    def _among(self, frames: list[tuple[Plug, bytes]]) -> list[tuple[Crossing, bytes]]:
        aliases = self.services.aliases if self.services else {}
        sources, destinations = (
            {int(own), int(aliases.get(own, own))}
            for own in (self.sender.address.ip, self.receiver.address.ip)
        )
        decoded = [(plug, *parts) for plug, frame in frames if (parts := decode(frame))]
        return [
            (Crossing(plug, packet), payload)
            for plug, packet, payload in decoded
            if packet.core.source in sources and packet.core.destination in destinations
        ]

    def requests(self, frames: list[tuple[Plug, bytes]]) -> list[Crossing]:
        sent = self._among(frames)
        return [c for c, payload in sent if (c.packet.core.ip_proto, *payload[:1]) in _ECHO_REQUESTS]

    def largest(self, frames: list[tuple[Plug, bytes]]) -> int:
        payloads = [payload for c, payload in self._among(frames) if c.plug == self.receiver.plug]
        return max((header_size(self.receiver) + len(payload) for payload in payloads), default=0)


def header_size(host: Attachment) -> int:
    return 40 if host.address.version == 6 else 20


def _family(host: Attachment) -> int:
    return socket.AF_INET6 if host.address.version == 6 else socket.AF_INET


def echo_request(sender: Attachment, receiver: Attachment) -> Packet:
    return Packet.between(sender, receiver)._replace(
        ip_proto=ICMPV6 if sender.address.version == 6 else _ICMP
    )


class HostTraffic:
    """Real ping and TCP between Mininet's hosts, watched by one packet socket on all the switches' ports."""

    def __init__(self, lab: "Lab", wiring: Wiring, services: Services | None = None) -> None:
        self._lab, self._services = lab, services
        plugs = [*wiring.peers(), *(attachment.plug for attachment in wiring.hosts.values())]
        self._plugs = {lab.names.interface(plug): plug for plug in plugs}
        self._tap = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(_ALL_FRAMES))
        self._tap.setsockopt(socket.SOL_SOCKET, _RECEIVE_BUFFER_AS_ROOT, 32 << 20)
        self._tap.setblocking(False)

    def captured(self) -> list[tuple[Plug, bytes]]:
        """The frames that ports have sent since the last call."""
        frames = []
        with suppress(BlockingIOError):
            while True:
                frame, (interface, _, direction, *_) = self._tap.recvfrom(4096)
                if direction == socket.PACKET_OUTGOING and interface in self._plugs:
                    frames.append((self._plugs[interface], frame))
        return frames

    def ping(self, sender: Attachment, receiver: Attachment) -> Echo:
        self.captured()
        pair = _Pair(sender, receiver, self._services)
        inside = ["ip", "netns", "exec", self._lab.names.namespace(sender.host.name)]
        done = subprocess.run(
            [*inside, "ping", "-c1", "-W5", str(pair.target.address.ip)], capture_output=True
        )
        return Echo(done.returncode == 0, pair.requests(self.captured()))

    def transfer(self, sender: Attachment, receiver: Attachment) -> Transfer:
        self.captured()
        data, received = os.urandom(1 << 20), b""
        pair = _Pair(sender, receiver, self._services)
        with (
            suppress(OSError),
            self._lab.socket(receiver.host.name, _family(receiver)) as server,
            self._lab.socket(sender.host.name, _family(sender)) as client,
            ThreadPoolExecutor(1) as thread,
        ):
            server.bind((str(receiver.address.ip), 0))
            server.listen()
            client.settimeout(30)
            client.connect((str(pair.target.address.ip), server.getsockname()[1]))
            thread.submit(client.sendall, data)
            with server.accept()[0] as connection, connection.makefile("rb") as stream:
                connection.settimeout(30)
                received = stream.read(len(data))
        return Transfer(received == data, len(data), pair.largest(self.captured()))


class DummyTraffic:
    """Frames made here, since the dummy datapath's hosts have no IP stack."""

    def __init__(self, network: DummyNetwork) -> None:
        self._network = network

    def ping(self, sender: Attachment, receiver: Attachment) -> Echo:
        request = echo_request(sender, receiver)
        arrived = self._carry(
            sender, receiver, request, bytes([dict(_ECHO_REQUESTS)[request.ip_proto]]) + bytes(7)
        )
        return Echo(arrived, _Pair(sender, receiver, None).requests(self._network.captured()))

    def transfer(self, sender: Attachment, receiver: Attachment) -> Transfer:
        packet, size = echo_request(sender, receiver), FULL_SIZE - header_size(sender)
        payloads = [bytes(8) + os.urandom(size - 8) for _ in range(20)]
        intact = all(self._carry(sender, receiver, packet, payload) for payload in payloads)
        largest = _Pair(sender, receiver, None).largest(self._network.captured())
        return Transfer(intact, size * len(payloads), largest)

    def _carry(self, sender: Attachment, receiver: Attachment, packet: Packet, payload: bytes) -> bool:
        self._network.send(sender.host.name, packet.encode(payload))
        while frame := self._network.receive(receiver.host.name):
            if (parts := decode(frame)) and parts[0].source == packet.source:
                return parts[1] == payload and len(parts[0].headers()) == 1
        return False
