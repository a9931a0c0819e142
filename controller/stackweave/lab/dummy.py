"""A network on Open vSwitch's dummy datapath: the real switch's semantics, with no root and no interfaces.

Links are Unix sockets between ports, not patch ports, so that each switch parses the frame anew, as on a cable.
"""

import socket
import struct
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from stackweave.daemon.listeners import Endpoint
from stackweave.flows import ofctl
from stackweave.flows.program import Program
from stackweave.flows.wires.native.services import Services
from stackweave.lab import ovs, processes
from stackweave.lab.equipment import Equipment
from stackweave.lab.names import Names
from stackweave.lab.requirements import SWITCH_PROGRAMS, require_programs
from stackweave.network.addressing import Plug, assign_wiring
from stackweave.network.model import Network

_PCAP_HEADER, _PCAP_RECORD = 24, struct.Struct("=8xI4x")


class DummyNetwork:
    """Frames go in and out at the hosts' ports, and every port records what it sends."""

    def __init__(self, network: Network, switch: ovs.OpenVSwitch, cleanup: ExitStack) -> None:
        self.ovs = switch
        self._network = network
        self.wiring = assign_wiring(network)
        self.names = Names(network)
        self._host_ports = dict.fromkeys(host.plug for host in self.wiring.hosts.values())
        self._read_to = dict.fromkeys([*self.wiring.peers(), *self._host_ports], 0)
        self._build()
        sockets = {plug: cleanup.enter_context(socket.socket(socket.AF_UNIX)) for plug in self._host_ports}
        for plug, own in sockets.items():
            own.connect(str(self._file(plug, "port")))
        self._hosts = {name: sockets[attachment.plug] for name, attachment in self.wiring.hosts.items()}

    def _file(self, plug: Plug, kind: str) -> Path:
        return self.ovs.folder / f"{self.names.interface(plug)}.{kind}"

    def _port(self, plug: Plug, stream: str) -> list[list[str]]:
        name = self.names.interface(plug)
        options = [f"options:{stream}", f"options:tx_pcap={self._file(plug, 'pcap')}", "mtu_request=9000"]
        settings = ["set", "interface", name, "type=dummy", f"ofport_request={plug.port}", *options]
        return [["add-port", self.names.bridge[plug.switch], name], settings]

    def _build(self) -> None:
        commands = []
        for name, dpid in self.wiring.dpids.items():
            bridge = self.names.bridge[name]
            settings = ["datapath_type=dummy", "fail_mode=secure", "protocols=OpenFlow13"]
            others = [f"other_config:datapath-id={dpid:016x}", "other_config:disable-in-band=true"]
            commands += [["add-br", bridge], ["set", "bridge", bridge, *settings, *others]]
        for plug in [*(near for near, _ in self.wiring.cables), *self._host_ports]:
            commands += self._port(plug, f"pstream=punix:{self._file(plug, 'port')}")
        self._configure(commands)
        # Connect the far ends only once the near ends listen, or they would wait a second to retry.
        ports = (
            self._port(far, f"stream=unix:{self._file(near, 'port')}") for near, far in self.wiring.cables
        )
        self._configure([command for port in ports for command in port])
        processes.wait_for(
            lambda: "disconnected" not in self.ovs.call("ovs-appctl", "netdev-dummy/conn-state"), "the links"
        )

    def _configure(self, commands: list[list[str]]) -> None:
        for start in range(0, len(commands), 2000):  # A command line has a limited length.
            self.ovs.vsctl(*commands[start : start + 2000])

    def add_tunnels(self) -> None:
        """The native wire's tunnel ports. There can be no translators, since tayga needs real interfaces."""
        services = Services.of(self._network, self.wiring)
        switches = [Equipment(services, name, bridge) for name, bridge in self.names.bridge.items()]
        self._configure([command for each in switches for command in each.tunnel_ports()])
        for each in switches:
            for version, address in each.addresses().items():
                self.ovs.call("ovs-appctl", f"netdev-dummy/ip{version}addr", each.bridge, address)
            for block, far in each.routes().items():
                self.ovs.call("ovs-appctl", "ovs/route/add", block, each.bridge, far)

    def install(self, program: Program) -> None:
        """Load the rules as `stackweave flows` prints them, with no controller."""
        for name, groups in program.groups.items():
            listed = "\n".join(map(ofctl.group_text, groups))
            self.ovs.ofctl("--may-create", "mod-group", self.names.bridge[name], "-", stdin=listed)
        for name, rules in program.rules.items():
            self.ovs.ofctl(
                "replace-flows", self.names.bridge[name], "-", stdin="\n".join(map(ofctl.text, rules))
            )

    def connect(self, controller: Endpoint) -> None:
        self._configure(ovs.connecting(self.names.bridge.values(), [f"tcp:{controller}"]))

    def set_link(self, link: int, up: bool) -> None:
        """Take a link up or down at both ends, as when a cable is plugged in or pulled."""
        for plug in self.wiring.cables[link]:
            name = self.names.interface(plug)
            self.ovs.call("ovs-appctl", "netdev-dummy/set-admin-state", name, "up" if up else "down")
            self.ovs.vsctl(["wait-until", "interface", name, f"link_state={'up' if up else 'down'}"])
        # Or flows that the datapath has cached would take the old bucket for a moment.
        self.ovs.call("ovs-appctl", "revalidator/wait")

    def send(self, host: str, frame: bytes) -> None:
        self._hosts[host].sendall(len(frame).to_bytes(2) + frame)

    def receive(self, host: str, seconds: float = 5) -> bytes | None:
        """The next frame that reaches the host, or None if none comes in time."""
        port = self._hosts[host]
        port.settimeout(seconds)
        try:
            port.recv(1, socket.MSG_PEEK)
        except (TimeoutError, BlockingIOError):
            return None
        finally:
            port.settimeout(None)
        return port.recv(int.from_bytes(port.recv(2, socket.MSG_WAITALL)), socket.MSG_WAITALL)

    def captured(self) -> list[tuple[Plug, bytes]]:
        """The frames that ports have sent since the last call."""
        # The daemon answers between frames, so every record is then whole.
        self.ovs.call("ovs-appctl", "version")
        frames = []
        for plug, start in self._read_to.items():
            data, at = self._file(plug, "pcap").read_bytes(), max(start, _PCAP_HEADER)
            while at + _PCAP_RECORD.size <= len(data):
                first = at + _PCAP_RECORD.size
                last = first + _PCAP_RECORD.unpack_from(data, at)[0]
                if last > len(data):
                    break
                frames.append((plug, data[first:last]))
                at = last
            self._read_to[plug] = at
        return frames


@contextmanager
def dummy_network(network: Network) -> Iterator[DummyNetwork]:
    require_programs(SWITCH_PROGRAMS)
    with ExitStack() as cleanup:
        folder = cleanup.enter_context(tempfile.TemporaryDirectory(prefix="stackweave-"))
        yield DummyNetwork(network, cleanup.enter_context(ovs.running(Path(folder), dummy=True)), cleanup)
