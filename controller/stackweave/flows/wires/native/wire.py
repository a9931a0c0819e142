"""The `native` wire as the rest of Stackweave sees it."""

from typing import TYPE_CHECKING, Any

from stackweave.flows.choices import NATIVE
from stackweave.flows.policy import Policy
from stackweave.flows.wires.native.layers import headers, labels_in_a_row, size
from stackweave.flows.wires.native.reduction import reduced
from stackweave.flows.wires.native.services import Services
from stackweave.flows.wires.wire import Details, Growth, Wire
from stackweave.network.addressing import Wiring, assign_wiring
from stackweave.network.functions import Kind, Stack
from stackweave.network.model import Network
from stackweave.paths.path import Path

if TYPE_CHECKING:
    from stackweave.flows.writing.writer import Writer

_TALLEST = 16
"""The stack height to assume if the network's is unbounded."""


class NativeWire(Wire):
    name = NATIVE
    needs = ("mpls", "extensions")
    summary = "each layer is its real header"
    real_headers = True

    def writer(self, network: Network, wiring: Wiring, services: Services | None) -> "Writer":
        from stackweave.flows.wires.native.writer import NativeWriter

        return NativeWriter(network, wiring, services or self.services(network, wiring))

    def carried(self, network: Network) -> tuple[Network, tuple[str, ...]]:
        return reduced(network)

    def warning(self, policy: Policy, path: Path) -> str | None:
        for hop in path.hops if policy.ip_protocol in (None, "tcp") else ():
            if hop.function.kind is Kind.CONVERT and hop.stack in (("ipv4",), ("ipv6",)):
                return (
                    f"policy {policy.name}: fragmented TCP packets are dropped at the translator of {hop.source}, "
                    "since Open vSwitch could corrupt them"
                )
        return None

    def services(self, network: Network, wiring: Wiring) -> Services:
        return Services.of(network, wiring)

    def growth(self, network: Network) -> Growth:
        row = labels_in_a_row(network)

        def grows(sent: str, stack: Stack, link: int | None) -> int:
            real = headers(stack, row)
            return size(real[:1] if link is None else real) - size(headers((sent,), row)[:1])

        return grows

    def most_growth(self, network: Network, steered: bool) -> int:
        kinds = {function.kind for function in network.functions()}
        layers = (network.max_stack if isinstance(network.max_stack, int) else _TALLEST) * (
            Kind.ENCAP in kinds
        )
        translation = (size(["ipv6"]) - size(["ipv4"])) * (Kind.CONVERT in kinds)
        return translation + max(0, layers - 1) * size(["ethernet", "gre", "ipv6"])

    def details(self, network: Network) -> Details:
        """The real headers on each link, and the addresses that the two hosts use."""
        row, wiring = labels_in_a_row(network), assign_wiring(network)
        services = self.services(network, wiring)

        def add(path: Path, answer: dict[str, Any]) -> dict[str, Any]:
            hops = []
            for hop, told in zip(path.hops, answer["hops"], strict=True):
                real = headers(hop.stack, row)[: 1 if hop.link is None else None]
                hops.append(told | {"headers": list(real), "shim": "nsh" in real})
            answer = answer | {"hops": hops, "shim": any(hop["shim"] for hop in hops)}
            hosts, nodes = wiring.hosts, path.nodes
            if nodes and nodes[0] in hosts and nodes[-1] in hosts:
                sender, receiver = hosts[nodes[0]], hosts[nodes[-1]]
                answer["source_address"] = str(services.seen_by(receiver, sender).address.ip)
                answer["destination_address"] = str(services.seen_by(sender, receiver).address.ip)
            return answer

        return add
