"""Tunnel ports and translators for the switches of a running lab."""

from stackweave.flows.native.services import Services
from stackweave.lab import processes
from stackweave.lab.equipment import TRANSLATOR_PROGRAMS, Equipment
from stackweave.lab.names import Names
from stackweave.lab.ovs import OpenVSwitch
from stackweave.lab.requirements import require_programs
from stackweave.network.model import Network
from stackweave.network.wiring import wire

_AT_ONCE = 200
"""Switches in one command, whose line has a limited length."""


def outfit(ovs: OpenVSwitch, network: Network, names: Names) -> None:
    """Every switch gets tunnel ports, since a reload may give it a use for them."""
    services = Services.of(network, wire(network))
    switches = [Equipment(services, name, bridge) for name, bridge in names.bridge.items()]
    for start in range(0, len(switches), _AT_ONCE):
        ovs.vsctl(
            *(command for each in switches[start : start + _AT_ONCE] for command in each.tunnel_ports())
        )
    ovs.call(
        "ip", "-batch", "-", stdin="".join(" ".join(c) + "\n" for each in switches for c in each.addressing())
    )
    start_translators(ovs, services, names)

    def routed() -> bool:
        known = ovs.call("ovs-appctl", "ovs/route/show")
        return all(f" {block} " in known for each in switches for block in each.routes())

    processes.wait_for(routed, "Open vSwitch to learn its tunnels' routes")


def start_translators(ovs: OpenVSwitch, services: Services, names: Names) -> None:
    for name in services.translators:
        if name in names.bridge:
            require_programs(TRANSLATOR_PROGRAMS)
            ovs.call("sh", "-e", stdin=Equipment(services, name, names.bridge[name]).translator())
