"""Switches that speak OpenFlow 1.3, store rules and carry probes, but forward nothing else.

They cost little, so a benchmark on them measures the controller, as cbench does. They have no socket: bytes go
in by `receive` and out by `write`. They share no code with the controller's encoding.
"""

import struct
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable

from stackweave.network.addressing import Plug, Wiring

HELLO, ERROR, ECHO, EXPERIMENTER, FEATURES, PACKET_IN, PORT_STATUS = 0, 1, 2, 4, 5, 10, 12
PACKET_OUT, FLOW_MOD, GROUP_MOD, MULTIPART, BARRIER = 13, 14, 15, 18, 20
_FLOWS, _COUNTERS, _GROUPS, _GROUP_FEATURES, _TABLE_FEATURES, _PORTS = 1, 4, 7, 8, 12, 13
_TABLE_FULL, _OUT_OF_GROUPS, _BAD_MULTIPART = (5, 1), (6, 3), (1, 2)
_BUNDLE_ADD, _COMMIT = (2301).to_bytes(4), 4
_HEADER = struct.Struct("!BBHI")
_FLOW_STATS = struct.Struct("!HBx8x2s4s6x8s16x")
_MATCHES_LLDP = bytes.fromhex("0001000a80000a0288cc")
_ROOMY = 1_000_000


class EmulatedSwitch:
    """One emulated switch.

    `room` limits its tables and `takes_groups` its groups. It reveals both only by refusing.
    """

    def __init__(self, name: str, dpid: int, network: "EmulatedNetwork") -> None:
        self.name, self.dpid, self._network = name, dpid, network
        self.ports: dict[int, bool] = {}
        self.rules: dict[bytes, bytes] = {}
        """Each flow-mod, under its table, priority and match."""
        self.groups: dict[bytes, bytes] = {}
        self.room: dict[int, int] = {}
        self.takes_groups = True
        self.received: Counter[int] = Counter()
        """The packets that each port has received."""
        self.polls = 0
        self.write: Callable[[bytes], object] = lambda data: None
        self._unread = b""
        self._bundle: list[bytes] = []
        self._probe_rules: set[bytes] = set()

    def connect(self, write: Callable[[bytes], object]) -> None:
        self.write, self._unread, self._bundle = write, b"", []
        self._send(HELLO, 0)

    def receive(self, data: bytes) -> None:
        data, at = self._unread + data, 0
        while at + 8 <= len(data) and (end := at + (data[at + 2] << 8 | data[at + 3])) <= len(data):
            if data[at + 1] == EXPERIMENTER and data[at + 12 : at + 16] == _BUNDLE_ADD:
                self._bundle.append(data[at + 24 : end])
            else:
                self._answer(data[at:end])
            at = end
        self._unread = data[at:]

    def set_port(self, port: int, up: bool) -> None:
        reason = 2 if port in self.ports else 0
        self.ports[port] = up
        self._send(PORT_STATUS, 0, struct.pack("!B7x", reason) + self._port(port))

    def packet_in(self, port: int, frame: bytes) -> None:
        head = struct.pack("!IHBBQHHII6x", 0xFFFF_FFFF, len(frame), 1, 0, 0, 1, 12, 0x8000_0004, port)
        self._send(PACKET_IN, 0, head + frame)

    def _answer(self, message: bytes) -> None:
        _, kind, _, xid = _HEADER.unpack_from(message)
        if kind in (ECHO, BARRIER):
            self._send(kind + 1, xid, message[8:])
        elif kind == PACKET_OUT:
            self._carry(int.from_bytes(message[28:32]), message[24 + int.from_bytes(message[16:18]) :])
        elif kind in (FLOW_MOD, GROUP_MOD):
            self._commit([message])
        elif kind == EXPERIMENTER:
            bundle, self._bundle, command = self._bundle, [], message[21]
            if command != _COMMIT or self._commit(bundle):
                self._send(kind, xid, message[8:21] + bytes([command + 1]) + message[22:24])
        elif kind == MULTIPART:
            self._list(message, xid)
        elif kind == FEATURES:
            self._send(kind + 1, xid, struct.pack("!QIBB2xII", self.dpid, 0, 254, 0, 0, 0))

    def _carry(self, port: int, frame: bytes) -> None:
        if (far := self._network.peers.get(Plug(self.name, port))) and self.ports[port]:
            peer = self._network.switches[far.switch]
            peer.received[far.port] += 1
            if peer._probe_rules and frame[12:14] == _MATCHES_LLDP[-2:]:
                peer.packet_in(far.port, frame)
        elif self.ports.get(port):
            self._network.to_hosts(Plug(self.name, port), frame)

    def _commit(self, messages: list[bytes]) -> bool:
        """Apply a bundle atomically."""
        limited = self.room or not self.takes_groups
        before = (dict(self.rules), dict(self.groups)) if limited else None
        removals = 0
        for message in messages:
            if message[1] == GROUP_MOD:
                if message[9] == 2:
                    removals += 1
                    self.groups.pop(message[12:16], None)
                else:
                    self.groups[message[12:16]] = message
            else:
                key = message[24:25] + message[30:32] + message[48 : 48 + (message[50] << 8 | message[51])]
                if message[25] >= 3:
                    removals += 1
                    self.rules.pop(key, None)
                    self._probe_rules.discard(key)
                else:
                    self.rules[key] = message
                    if key.endswith(_MATCHES_LLDP):
                        self._probe_rules.add(key)
            if before and (error := self._objection(message)):
                self.rules, self.groups = before
                self._probe_rules &= self.rules.keys()
                self._refuse(message, error)
                return False
        self._network.changed(len(messages) - removals, removals)
        return True

    def _objection(self, message: bytes) -> tuple[int, int] | None:
        if message[1] == GROUP_MOD:
            return None if self.takes_groups or message[9] == 2 else _OUT_OF_GROUPS
        size = Counter(key[0] for key in self.rules)[message[24]]
        return _TABLE_FULL if message[25] == 0 and size > self.room.get(message[24], _ROOMY) else None

    def _list(self, request: bytes, xid: int) -> None:
        entries: Iterable[bytes]
        if (kind := request[9]) == _FLOWS:
            entries = [
                _FLOW_STATS.pack(len(rule), rule[24], rule[30:32], rule[26:30], rule[8:16]) + rule[48:]
                for rule in self.rules.values()
            ]
        elif kind == _GROUPS:
            entries = [(len(group) - 8).to_bytes(2) + group[10:] for group in self.groups.values()]
        elif kind == _GROUP_FEATURES:
            entries = [struct.pack("!II4I16x", 15, 0, *[_ROOMY] * 4)]
        elif kind == _TABLE_FEATURES:
            entries = [struct.pack("!HB57xI", 64, table, _ROOMY) for table in range(8)]
        elif kind == _COUNTERS:
            self.polls += 1
            entries = [struct.pack("!I4xQ96x", port, self.received[port]) for port in self.ports]
        elif kind == _PORTS:
            entries = map(self._port, self.ports)
        else:
            self._refuse(request, _BAD_MULTIPART)
            return
        part = bytearray()
        for entry in entries:
            if len(part) + len(entry) > 65_000:
                self._send(MULTIPART + 1, xid, struct.pack("!HH4x", kind, 1) + part)
                part.clear()
            part += entry
        self._send(MULTIPART + 1, xid, struct.pack("!HH4x", kind, 0) + part)

    def _port(self, port: int) -> bytes:
        return struct.pack("!I12x16sII24x", port, b"eth%d" % port, 0, not self.ports[port])

    def _refuse(self, message: bytes, error: tuple[int, int]) -> None:
        self._send(ERROR, int.from_bytes(message[4:8]), struct.pack("!HH", *error) + message[:64])

    def _send(self, kind: int, xid: int, body: bytes = b"") -> None:
        self.write(_HEADER.pack(4, kind, 8 + len(body), xid) + body)


class EmulatedNetwork:
    """`changed` is told how many rules and groups a switch has just added, and how many it has removed."""

    def __init__(self, wiring: Wiring, changed: Callable[[int, int], object] = lambda *counts: None) -> None:
        self.wiring, self.changed, self.peers = wiring, changed, wiring.peers()
        self.switches = {name: EmulatedSwitch(name, dpid, self) for name, dpid in wiring.dpids.items()}
        self.to_hosts: Callable[[Plug, bytes], object] = lambda plug, frame: None
        ports = defaultdict(list)
        for plug in (*self.peers, *(host.plug for host in wiring.hosts.values())):
            ports[plug.switch].append(plug.port)
        for name, own in ports.items():
            self.switches[name].ports = dict.fromkeys(own, True)

    def set_link(self, link: int, up: bool) -> None:
        for plug in self.wiring.cables[link]:
            self.switches[plug.switch].set_port(plug.port, up)
