"""A group of real controllers on real etcd and real switches, with a tap on every connection between them."""

import json
import os
import socket
import struct
import threading
import time
import urllib.error
from collections import defaultdict
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import count

from stackweave.lab.controller import ANY_PORT, controlling
from stackweave.lab.ovs import connecting
from stackweave.lab.processes import wait_for

LEASE = 2
QUICK = ["--heartbeat-interval=50", "--election-timeout=500"]
_PREFIXES = count()

ERROR, EXPERIMENTER, FEATURES, PACKET_OUT, FLOW_MOD, GROUP_MOD, BARRIER_REPLY, ROLE_REPLY = (
    1,
    4,
    6,
    13,
    14,
    15,
    21,
    25,
)
MASTER = 2


def fresh_prefix():
    return f"/test-{os.getpid()}-{next(_PREFIXES)}"


class Proxy:
    """Passes TCP on to `target`. While it is `cut`, nothing gets through and nothing is refused."""

    def __init__(self, target):
        self.target, self.cut = target, False
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=self._listener.accept()[:1], daemon=True).start()

    def _serve(self, near):
        with near, suppress(OSError), socket.create_connection(self.target[:2]) as far:
            for each in (near, far):
                each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            up, down = self._readers()
            threading.Thread(target=self._pump, args=(far, near, down), daemon=True).start()
            self._pump(near, far, up)

    def _readers(self):
        return [lambda source: source.recv(1 << 16)] * 2

    def _pump(self, source, sink, read):
        with suppress(OSError):
            while data := read(source):
                if not self.cut:
                    sink.sendall(data)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)


@dataclass
class Write:
    """`generation` is the one under which its sender was last made master. `taken` is None until that is known."""

    sender: int
    generation: int | None
    xid: int
    is_rule: bool
    taken: bool | None = None


class Tap(Proxy):
    """Between the switches and one controller. It notes each write in `writes`, by datapath id and in order."""

    def __init__(self, target, number, writes):
        super().__init__(target)
        self.number, self.writes, self.on_rule = number, writes, lambda: None

    def _readers(self):
        link, open_writes = {"dpid": None, "generation": None}, []

        def message(source):
            head = source.recv(8, socket.MSG_WAITALL)
            length = int.from_bytes(head[2:4]) - 8
            whole = head + source.recv(length, socket.MSG_WAITALL) if length > 0 else head
            return whole, whole[1] if len(whole) >= 8 else None, int.from_bytes(whole[4:8])

        def from_switch(source):
            data, kind, xid = message(source)
            if kind == FEATURES:
                link["dpid"] = int.from_bytes(data[8:16])
            elif kind == ROLE_REPLY:
                role, generation = struct.unpack_from("!I4xq", data, 8)
                link["generation"] = generation if role == MASTER else None
            elif kind in (ERROR, BARRIER_REPLY):
                for write in [write for write in open_writes if write.xid <= xid]:
                    write.taken = not (kind == ERROR and write.xid == xid)
                    open_writes.remove(write)
            return data

        def from_controller(source):
            data, kind, xid = message(source)
            commit = kind == EXPERIMENTER and data[12:16] == (2300).to_bytes(4) and data[21] == 4
            if commit or kind in (PACKET_OUT, FLOW_MOD, GROUP_MOD):
                write = Write(self.number, link["generation"], xid, kind != PACKET_OUT)
                open_writes.append(write)
                self.writes[link["dpid"]].append(write)
                if write.is_rule:
                    self.on_rule()
            return data

        return from_switch, from_controller


class Group:
    """Controllers by number. Each reaches etcd through `ways[number]`, and the switches through `taps[number]`."""

    def __init__(self, cleanup, net, etcd, size, options):
        self._cleanup, self._net, self._options = cleanup, net, options
        self.prefix, self.writes, self.live = fresh_prefix(), defaultdict(list), {}
        self.ways = [[Proxy(address) for address in etcd.addresses] for _ in range(size)]
        self.taps = [Tap(None, number, self.writes) for number in range(size)]
        for proxy in (*self.taps, *(proxy for way in self.ways for proxy in way)):
            cleanup.callback(proxy.close)
        for number in range(size):
            self.start(number)

    def start(self, number):
        urls = ",".join(f"http://{proxy.address}" for proxy in self.ways[number])
        options = [
            f"--etcd={urls}",
            f"--etcd-prefix={self.prefix}",
            f"--etcd-lease={LEASE}",
            *self._options[number],
        ]
        self.live[number] = self._cleanup.enter_context(controlling(self._net, options, ANY_PORT, ANY_PORT))
        self.taps[number].target = self.live[number].listen

    def connect(self, dummy):
        for controller in self.live.values():
            controller.wait_until_listening()
        point_at(dummy, [tap.address for tap in self.taps])

    def cut(self, number, cut=True):
        for proxy in self.ways[number]:
            proxy.cut = cut

    def active(self, among=None):
        """Wait until exactly one of these controllers says that it is active, and give its number."""

        def found():
            numbers = [n for n in among or self.live if self.live[n].get("status")["role"] == "active"]
            return numbers if len(numbers) == 1 else None

        return wait_for(found, "one active controller", 30)[0]

    def settle(self):
        """Wait until every controller agrees with the switches and has no problem, and give the active one."""
        for controller in self.live.values():
            controller.wait_until_listening()
            deadline = time.monotonic() + 120  # The first may have kernels to compile.
            # The dummy hosts answer no ARP request.
            while not controller.get("status")["converged"] or problems(controller).keys() - {"host-silent"}:
                assert time.monotonic() < deadline, controller.get("status")
                time.sleep(0.05)
        return self.active()

    def rules_sent(self):
        return sum(write.is_rule for writes in self.writes.values() for write in writes)

    def assert_one_writer(self):
        """What each switch took came from its master, and never from an earlier master after a later one."""
        for dpid, writes in self.writes.items():
            taken = [(write.generation, write.sender) for write in writes if write.taken]
            assert taken and all(generation is not None for generation, _ in taken), dpid
            assert taken == sorted(taken) and len(set(taken)) == len(dict(taken)), dpid


@contextmanager
def group_of(net, etcd, *options):
    """One controller for each list of options."""
    with ExitStack() as cleanup:
        yield Group(cleanup, net, etcd, len(options), options)


def point_at(dummy, controllers):
    dummy.ovs.vsctl(*connecting(dummy.names.bridge.values(), [f"tcp:{address}" for address in controllers]))


def attempt(controller, method, route, body=None):
    """The status of a request, or None if there was no answer, and its document."""
    try:
        return 200, controller.send(method, route, body)
    except urllib.error.HTTPError as error:
        return error.code, json.load(error)
    except Exception as error:
        return None, repr(error)


def problems(controller):
    return {problem["kind"]: problem["message"] for problem in controller.get("status")["problems"]}


def arp_replies(dummy, name="h1", seconds=5):
    """How many answers a host gets when it asks for its gateway."""
    host = dummy.wiring.hosts[name]
    mac, own = bytes.fromhex(host.mac.replace(":", "")), host.address.ip
    gateway = host.address.network[1].packed
    request = struct.pack("!HHBBH", 1, 0x800, 6, 4, 1) + mac + own.packed + bytes(6) + gateway
    while dummy.receive(name, 0.05):
        pass
    dummy.send(name, b"\xff" * 6 + mac + b"\x08\x06" + request)
    replies = 0
    while frame := dummy.receive(name, 0.1 if replies else seconds):
        replies += frame[12:14] == b"\x08\x06" and frame[20:22] == b"\0\2" and frame[28:32] == gateway
    return replies
