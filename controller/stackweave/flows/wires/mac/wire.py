"""The `mac` wire as the rest of Stackweave sees it."""

from typing import TYPE_CHECKING

from stackweave.flows.wires.wire import Growth, Wire
from stackweave.network.addressing import Wiring
from stackweave.network.model import Network

if TYPE_CHECKING:
    from stackweave.flows.writing.writer import Writer


class MacWire(Wire):
    name = "mac"
    summary = "one label in the destination MAC address, for switches without MPLS"

    def writer(self, network: Network, wiring: Wiring, services: object) -> "Writer":
        from stackweave.flows.wires.mac.writer import MacWriter

        return MacWriter(network, wiring)

    def growth(self, network: Network) -> Growth:
        return lambda sent, stack, link: 0
