"""A Network as a Mininet topology, with the datapath ids, ports and addresses that the controller expects."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from mininet.link import Intf, Link
from mininet.node import Host, OVSBridge, OVSSwitch
from mininet.topo import Topo

from stackweave.flows.edge import GATEWAY_MAC, GATEWAYS
from stackweave.flows.rules import mac_text
from stackweave.lab.equipment import link_mtu
from stackweave.lab.names import Names
from stackweave.lab.routes import keep_routes
from stackweave.lab.shaping import Shaper
from stackweave.network import model
from stackweave.network.addressing import Attachment, Plug, assign_wiring

_FORWARDING = {4: "net.ipv4.ip_forward", 6: "net.ipv6.conf.all.forwarding"}


class HostInterface(Intf):
    ip: str | None

    def updateIP(self) -> str | None:
        """The address that Mininet's prompt substitutes for the host's name.

        Mininet's own method finds only IPv4.
        """
        return self.ip if ":" in (self.ip or "") else super().updateIP()


class RoutedHost(Host):
    """Has addresses of either family, and sends everything to its switch."""

    def config(
        self, address: model.Address, more: Sequence[model.Address] = (), router: bool = False, **params: Any
    ) -> Any:
        result = super().config(**params | {"ip": None})
        interface, addresses = self.defaultIntf(), (address, *more)
        interface.ip, interface.prefixLen = str(address.ip), address.network.prefixlen
        commands = [
            f"ip address add {each} dev {interface} {'nodad' * (each.version == 6)}" for each in addresses
        ]
        for version in {each.version for each in addresses}:
            gateway = GATEWAYS[version]
            commands += [
                f"ip -{version} route add default via {gateway} dev {interface} {'onlink' * (version == 4)}",
                # So that traffic does not stop when the controller, which answers for the gateway, does.
                f"ip neighbour add {gateway} lladdr {mac_text(GATEWAY_MAC)} dev {interface}",
                *[f"echo 1 >/proc/sys/{_FORWARDING[version].replace('.', '/')}"] * router,
            ]
        commands += [
            f"echo 1 >/proc/sys/net/ipv6/conf/{interface}/keep_addr_on_down",
            # The userspace datapath does not finish offloaded checksums: ping would pass and TCP hang.
            f"ethtool -K {interface} tx off",
        ]
        for start in range(0, len(commands), 10):  # A terminal takes lines of a limited length.
            self.cmd(";".join(commands[start : start + 10]))
        keep_routes(self.pid)
        return result


class LabSwitch(OVSSwitch):
    """Calls each of `setups` whenever its bridge has been made, as it is again by `switch NAME start`."""

    def __init__(self, name: str, setup: Callable[[], None], **params: Any) -> None:
        super().__init__(name, **params)
        self.setups = [setup]

    def start(self, controllers: Any) -> None:
        super().start(controllers)
        if not self.batch:
            self._set_up()

    @classmethod
    def batchStartup(cls, switches: Any, **options: Any) -> Any:
        started = super().batchStartup(switches, **options)
        for switch in started:
            switch._set_up()
        return started

    def _set_up(self) -> None:
        for setup in self.setups:
            setup()


class Desk(OVSBridge):
    """An ordinary switch between a port and its hosts, where they are several or have VLAN tags."""

    def intfOpts(self, interface: Any) -> str:
        tag = interface.params.get("vlan")
        return str(super().intfOpts(interface)) + (f" -- set Port {interface} tag={tag}" if tag else "")


class Cable(Link):
    """A link that silences the machine's own IP stack on the ends that belong to switches."""

    def __init__(self, *args: Any, mtu: int, **params: Any) -> None:
        super().__init__(*args, **params)
        for interface in (self.intf1, self.intf2):
            if isinstance(interface.node, OVSSwitch):
                with suppress(FileNotFoundError):
                    Path(f"/proc/sys/net/ipv6/conf/{interface}/disable_ipv6").write_text("1")
                interface.cmd(f"ip link set dev {interface} mtu {mtu} arp off")


class NetworkTopo(Topo):
    def build(self, network: model.Network) -> None:
        wiring, shaper = assign_wiring(network), Shaper(link_mtu(network))
        self._names, self._mtu = Names(network), shaper.mtu()
        links: dict[str, dict[str, model.Link]] = defaultdict(dict)
        for link, cable in zip(network.links, wiring.cables, strict=True):
            for plug in cable:
                links[plug.switch][self._names.interface(plug)] = link
        for name, dpid in wiring.dpids.items():
            self.addSwitch(
                self._names.bridge[name],
                cls=LabSwitch,
                dpid=f"{dpid:016x}",
                setup=lambda own=links[name]: shaper.shape(own),
                datapath="user",  # The kernel's datapath may be missing, and parses fewer labels.
                protocols="OpenFlow13",
                failMode="secure",
                batch=True,
            )
        ports: dict[Plug, list[Attachment]] = defaultdict(list)
        for attachment in wiring.hosts.values():
            ports[attachment.plug].append(attachment)
        for plug, hosts in ports.items():
            self._add_hosts(plug, hosts)
        for link, (near, far) in zip(network.links, wiring.cables, strict=True):
            self.addLink(cls=Cable, mtu=shaper.mtu(link), **self._end(1, near), **self._end(2, far))

    def _end(self, number: int, plug: Plug) -> dict[str, Any]:
        bridge, interface = self._names.bridge[plug.switch], self._names.interface(plug)
        return {f"node{number}": bridge, f"port{number}": plug.port, f"intfName{number}": interface}

    def _add_hosts(self, plug: Plug, hosts: list[Attachment]) -> None:
        names, cable, desk = self._names, {"cls": Cable, "mtu": self._mtu}, None
        if len(hosts) > 1 or hosts[0].host.vlan:
            desk = self.addSwitch(names.spare("desk"), cls=Desk, datapath="user")
            self.addLink(desk, **cable, **self._end(2, plug))
        for attachment in hosts:
            host = attachment.host
            settings = {"more": host.more_addresses, "router": bool(host.routes), "mac": attachment.mac}
            node = self.addHost(names.host[host.name], cls=RoutedHost, address=attachment.address, **settings)
            far = {"node2": desk, "params2": {"vlan": host.vlan}} if desk else self._end(2, plug)
            self.addLink(
                node, port1=0, intfName1=names.host_interface(host.name), cls1=HostInterface, **cable, **far
            )
