"""The commands that give a switch its tunnel ports and its translator. The lab runs what `setup` prints."""

import shlex
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from stackweave.flows.checking.sizes import HOST_MTU
from stackweave.flows.rules import mac_text
from stackweave.flows.wires.native.layers import size
from stackweave.flows.wires.native.services import (
    ALIASES,
    BRIDGE_MAC,
    ENTRY_PORTS,
    EXIT_PORTS,
    LINK_MAC,
    PREFIX,
    TRANSLATOR,
    TRANSLATOR_MAC,
    TRANSLATOR_PORT,
    TUNNEL_TTL,
    Services,
    embedded,
)
from stackweave.network.model import DEFAULT_MAX_STACK, Network

Command = list[str]

PREFIX_LENGTHS = {4: 30, 6: 126}
TRANSLATOR_PROGRAMS = {"tayga": "tayga"}

_JUMBO = 9000
_FOLDER = "/run/stackweave"
_TABLE = "64"


def link_mtu(network: Network) -> int:
    """Enough for a translated packet under the tallest stack of the largest headers, on either wire."""
    if not isinstance(network.max_stack, int):
        return _JUMBO
    translation, layer = size(["ipv6"]) - size(["ipv4"]), size(["ethernet", "gre", "ipv6"])
    return min(HOST_MTU + translation + max(network.max_stack, DEFAULT_MAX_STACK) * layer, 65535)


def vsctl(commands: Iterable[Command]) -> str:
    """One transaction, as a shell command."""
    return " \\\n    -- ".join(["ovs-vsctl", *map(shlex.join, commands)])


@dataclass(frozen=True)
class Equipment:
    """The set-up commands for one `switch`, whose `bridge` already exists. They are safe to run again."""

    services: Services
    switch: str
    bridge: str

    def _name(self, part: str) -> str:
        """A port's name. It must be unique across all bridges, and at most 15 characters long."""
        return f"sw{self.services.numbers[self.switch]}.{part}"

    def tunnel_ports(self) -> list[Command]:
        """The `ovs-vsctl` commands for the tunnel ports.

        No two tunnel ports, on any bridges, may match the same packets.
        """
        ports = {}
        for framed, port in ENTRY_PORTS.items():  # Nothing has this key, so they receive nothing.
            key = self.services.numbers[self.switch] + 1
            ports[port] = "gre", framed, ["remote_ip=flow", f"in_key={key}", f"ttl={TUNNEL_TTL}"]
        for (version, framed), port in EXIT_PORTS.items():
            own = self.services.endpoint(self.switch, version)[0]
            ports[port] = f"end{version}", framed, ["remote_ip=flow", f"local_ip={own}"]
        commands = [["set", "bridge", self.bridge, f"other_config:hwaddr={mac_text(BRIDGE_MAC)}"]]
        for port, (stem, framed, options) in ports.items():
            name, layer = self._name(stem + "e" * framed), f"packet_type=legacy_l{2 if framed else 3}"
            settings = [
                "type=gre",
                f"ofport_request={port}",
                *(f"options:{each}" for each in (layer, *options)),
            ]
            commands += [
                ["--may-exist", "add-port", self.bridge, name],
                ["set", "interface", name, *settings],
            ]
        return commands

    def routes(self) -> dict[str, str]:
        """The next hop for each block of staging addresses."""
        services, switch = self.services, self.switch
        return {
            str(services.staging(switch, v)): str(services.endpoint(switch, v)[1]) for v in PREFIX_LENGTHS
        }

    def addresses(self) -> dict[int, str]:
        """The bridge's own address in each IP version."""
        return {
            v: f"{self.services.endpoint(self.switch, v)[0]}/{bits}" for v, bits in PREFIX_LENGTHS.items()
        }

    def addressing(self) -> list[Command]:
        """The `ip` commands that give the bridge its addresses and routes."""
        own = self.addresses()
        return [
            ["link", "set", "dev", self.bridge, "up"],
            ["address", "replace", own[4], "dev", self.bridge],
            ["address", "replace", own[6], "dev", self.bridge, "nodad"],
            *(
                ["route", "replace", block, "via", far, "dev", self.bridge]
                for block, far in self.routes().items()
            ),
        ]

    def translator(self) -> str:
        """A shell script that starts tayga in a namespace of its own, in place of any that it started before."""
        space, outside = f"stackweave-{self._name('nat')}", self._name("nat")
        config = f"{_FOLDER}/{outside}.conf"
        inside = ["ip", "netns", "exec", space]
        plugging = [
            ["add-port", self.bridge, outside],
            ["set", "interface", outside, f"ofport_request={TRANSLATOR_PORT}", f"mtu_request={_JUMBO}"],
        ]
        settings = {"ipv4/ip_forward": 1, "ipv6/conf/all/forwarding": 1}
        settings |= {f"ipv4/conf/{each}/rp_filter": 0 for each in ("all", "default")}
        writes = "; ".join(f"echo {value} >/proc/sys/net/{key}" for key, value in settings.items())
        pair = ["type", "veth", "peer", "name", "eth0", "address", mac_text(TRANSLATOR_MAC), "netns", space]
        return "\n".join(
            [
                f"ovs-vsctl --if-exists del-port {outside}",
                f"if [ -e /sys/class/net/{outside} ]; then ip link delete {outside}; fi",
                f"if [ -e /run/netns/{space} ]; then",
                f"    ip netns pids {space} | xargs -r kill",
                f"    ip netns delete {space}",
                "fi",
                f"mkdir -p {_FOLDER}",
                f"cat >{config} <<'END'",
                *self._configuration(),
                "END",
                f"ip netns add {space}",
                shlex.join([*inside, "sh", "-ec", writes]),
                shlex.join(["ip", "link", "add", outside, *pair]),
                f"ip link set dev {outside} mtu {_JUMBO} arp off addrgenmode none",
                f"ip link set dev {outside} up",
                *(f"ip -n {space} {command}" for command in _routing()),
                shlex.join([*inside, "tayga", "--config", config]),
                vsctl(plugging),
            ]
        )

    def _configuration(self) -> Iterator[str]:
        yield from ("tun-device nat64", f"ipv4-addr {TRANSLATOR[5]}", f"prefix {PREFIX}")
        for own, alias in self.services.aliases.items():
            if own.version == 6:
                yield f"map {alias} {own}"


def _routing() -> Iterator[str]:
    """What comes from the switch goes into tayga, and everything else goes to the switch."""
    yield "tuntap add dev nat64 mode tun"
    for device in ("nat64", "eth0"):
        yield f"link set dev {device} mtu {_JUMBO} up"
    own, switch = TRANSLATOR[1], TRANSLATOR[2]
    for family, near, far in (
        ("-4", f"{own}/30", switch),
        ("-6", f"{embedded(own)}/126 nodad", embedded(switch)),
    ):
        yield f"{family} address add {near} dev eth0"
        yield f"{family} neighbour add {far} lladdr {mac_text(LINK_MAC)} dev eth0"
        yield f"{family} route add default via {far}"
        yield f"{family} rule add iif eth0 table {_TABLE}"
        yield f"{family} route add default dev nat64 table {_TABLE}"
    # A packet for an IPv6 host grows, and must still fit that host's link. The sender is told so.
    yield f"-4 route add {ALIASES} dev nat64 table {_TABLE} mtu {HOST_MTU + size(['ipv4']) - size(['ipv6'])}"
