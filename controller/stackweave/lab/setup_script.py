"""A shell script that readies a user's own Open vSwitch as one switch of a network, on the native wire."""

import re
import shlex
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from stackweave.errors import InputError
from stackweave.flows.wires.native.services import Services
from stackweave.lab.equipment import Command, Equipment, link_mtu, vsctl
from stackweave.lab.names import Names
from stackweave.lab.ovs import MAX_PORT
from stackweave.network.addressing import Wiring, assign_wiring
from stackweave.network.model import Network

_DEVICE = re.compile(r"\w[\w.@+-]{0,14}", re.ASCII)


@dataclass(frozen=True)
class Socket:
    """One of the switch's ports, what it leads to, and the `interface` that the user plugs into it, if known."""

    port: int
    peer: str
    mtu: int | None
    interface: str | None


@dataclass(frozen=True)
class SetupScript:
    switch: str
    bridge: str
    dpid: str
    translator: bool
    ports: tuple[Socket, ...]
    script: str


def setup_script(
    network: Network, switch: str, bridge: str | None, interfaces: Mapping[int, str], controller: str | None
) -> SetupScript:
    """`network` is a reduced one. `interfaces` are by port number, and `controller` is an Open vSwitch target."""
    network.node(switch)
    wiring = assign_wiring(network)
    services = Services.of(network, wiring)
    bridge = Names(network).bridge[switch] if bridge is None else _device(bridge, "--bridge")
    ports = tuple(sorted(_sockets(network, wiring, switch, interfaces), key=lambda each: each.port))
    for port, interface in interfaces.items():
        _device(interface, "--port")
        if port not in (known := [each.port for each in ports]):
            listed = ", ".join(map(str, known)) or "none"
            raise InputError(f"{switch} has no port {port}; its ports are {listed}", source="--port")
    if len({bridge, *interfaces.values()}) <= len(interfaces):
        raise InputError("the bridge and each port need an interface of their own", source="--port")
    if ports and ports[-1].port > MAX_PORT:
        raise InputError(f"{switch} has port {ports[-1].port}, but Open vSwitch's highest is {MAX_PORT}")
    dpid, equipment = f"{wiring.dpids[switch]:016x}", Equipment(services, switch, bridge)
    translator = switch in services.translators
    settings = ["datapath_type=netdev", "protocols=OpenFlow13", "fail_mode=secure"]
    settings += [f"other_config:datapath-id={dpid}", "other_config:disable-in-band=true"]
    lines = [
        "#!/bin/sh",
        f"# Readies Open vSwitch as the switch {switch}, for `--wire native`.",
        "# Run it as root, and again after a reboot.",
        "set -e",
        "\n# The bridge, on the userspace datapath, and its tunnel ports.",
        vsctl(
            [
                ["--may-exist", "add-br", bridge],
                ["set", "bridge", bridge, *settings],
                *equipment.tunnel_ports(),
            ]
        ),
        *(shlex.join(["ip", *command]) for command in equipment.addressing()),
    ]
    if translator:
        lines += ["\n# The translator between IPv4 and IPv6.", equipment.translator()]
    for each in ports:
        lines += _plugging(bridge, each)
    connecting = shlex.join(["ovs-vsctl", "set-controller", bridge, controller or "tcp:ADDRESS:6653"])
    lines += ["\n# The controller.", connecting if controller else f"# {connecting}"]
    return SetupScript(switch, bridge, dpid, translator, ports, "\n".join(lines) + "\n")


def _device(name: str, option: str) -> str:
    if not _DEVICE.fullmatch(name):
        cause = f"an interface's name has 1 to 15 letters, digits and marks such as - and _, not {name!r}"
        raise InputError(cause, source=option)
    return name


def _sockets(
    network: Network, wiring: Wiring, switch: str, interfaces: Mapping[int, str]
) -> Iterator[Socket]:
    for host in wiring.hosts_at(switch):
        yield Socket(host.port, f"host {host.host.name}", None, interfaces.get(host.port))
    for link, plugs in zip(network.links, wiring.cables, strict=True):
        for near, far in (plugs, plugs[::-1]):
            if near.switch == switch:
                peer = f"port {far.port} of {far.switch}"
                yield Socket(near.port, peer, link.mtu or link_mtu(network), interfaces.get(near.port))


def _plugging(bridge: str, socket: Socket) -> list[str]:
    """The commands that plug an interface into a port. They are commented out if the interface is not known."""
    name = socket.interface or "INTERFACE"
    settings = [f"ofport_request={socket.port}", *([f"mtu_request={socket.mtu}"] if socket.mtu else [])]
    commands: list[Command] = [
        ["ovs-vsctl", "--may-exist", "add-port", bridge, name, "--", "set", "interface", name, *settings],
        ["ip", "link", "set", "dev", name, "up"],
    ]
    mark = "" if socket.interface else "# "
    return [
        f"\n# Port {socket.port} leads to {socket.peer}.",
        *(mark + shlex.join(each) for each in commands),
    ]
