"""A Network as a Mininet topology, with the datapath ids, ports and addresses that the controller expects."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from mininet.link import Link
from mininet.node import Host, OVSSwitch
from mininet.topo import Topo

from stackweave.control.observe.neighbours import GATEWAYS
from stackweave.flows.edge import GATEWAY_MAC
from stackweave.flows.rules import mac_text
from stackweave.lab.equipment import link_mtu
from stackweave.lab.names import Names
from stackweave.network.addressing import Plug, assign_wiring
from stackweave.network.model import Address, Network


class RoutedHost(Host):
    """Has one address, of either family, and sends everything to its switch."""

    def config(self, address: Address, **params: Any) -> Any:
        result = super().config(**params | {"ip": None})
        interface = self.defaultIntf()
        # Mininet's prompt puts this address in place of the host's name.
        interface.ip, interface.prefixLen = str(address.ip), address.network.prefixlen
        check, reach = ("nodad", "") if address.version == 6 else ("", "onlink")
        self.cmd(
            f"ip address add {address} dev {interface} {check};"
            f"ip -{address.version} route add default via {GATEWAYS[address.version]} dev {interface} {reach};"
            # So that traffic does not stop when the controller, which answers for the gateway, does.
            f"ip neighbour add {GATEWAYS[address.version]} lladdr {mac_text(GATEWAY_MAC)} dev {interface};"
            # The userspace datapath does not finish offloaded checksums: ping would pass and TCP hang.
            f"ethtool -K {interface} tx off"
        )
        return result


class Cable(Link):
    """The machine's own stack keeps silent on the ends that belong to switches."""

    def __init__(self, *args: Any, mtu: int, **params: Any) -> None:
        super().__init__(*args, **params)
        for interface in (self.intf1, self.intf2):
            if isinstance(interface.node, OVSSwitch):
                with suppress(FileNotFoundError):
                    Path(f"/proc/sys/net/ipv6/conf/{interface}/disable_ipv6").write_text("1")
                interface.cmd(f"ip link set dev {interface} mtu {mtu} arp off")


class NetworkTopo(Topo):
    def build(self, network: Network) -> None:
        wiring, names, cable = (
            assign_wiring(network),
            Names(network),
            {"cls": Cable, "mtu": link_mtu(network)},
        )

        def end(number: int, plug: Plug) -> dict[str, Any]:
            bridge, interface = names.bridge[plug.switch], names.interface(plug)
            return {f"node{number}": bridge, f"port{number}": plug.port, f"intfName{number}": interface}

        for name, dpid in wiring.dpids.items():
            # The kernel's datapath may be missing, and parses fewer labels.
            settings = {"datapath": "user", "protocols": "OpenFlow13", "failMode": "secure", "batch": True}
            self.addSwitch(names.bridge[name], cls=OVSSwitch, dpid=f"{dpid:016x}", **settings)
        for name, attachment in wiring.hosts.items():
            host = self.addHost(
                names.host[name], cls=RoutedHost, address=attachment.address, mac=attachment.mac
            )
            self.addLink(
                host, port1=0, intfName1=names.host_interface(name), **cable, **end(2, attachment.plug)
            )
        for near, far in wiring.cables:
            self.addLink(**cable, **end(1, near), **end(2, far))
