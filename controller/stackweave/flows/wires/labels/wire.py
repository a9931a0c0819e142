"""The `labels` wire as the rest of Stackweave sees it."""

from typing import TYPE_CHECKING

from stackweave.flows.choices import LABELS
from stackweave.flows.wires.wire import Growth, Wire
from stackweave.network.addressing import Wiring
from stackweave.network.functions import Kind, Stack
from stackweave.network.model import Network
from stackweave.paths.queries.query import LABEL_BYTES

if TYPE_CHECKING:
    from stackweave.flows.writing.writer import Writer


class LabelsWire(Wire):
    name = LABELS
    needs = ("mpls",)
    summary = "MPLS labels stand for the layers"

    def writer(self, network: Network, wiring: Wiring, services: object) -> "Writer":
        from stackweave.flows.wires.labels.writer import LabelsWriter

        return LabelsWriter(network, wiring)

    def growth(self, network: Network) -> Growth:
        def grows(sent: str, stack: Stack, link: int | None) -> int:
            if link is None:
                return 0
            ends = network.links[link].source, network.links[link].target
            return LABEL_BYTES * min(len(stack), *(network.node(end).max_labels for end in ends))

        return grows

    def most_growth(self, network: Network, steered: bool) -> int:
        nests = steered or any(function.kind is Kind.ENCAP for function in network.functions())
        return LABEL_BYTES * (max((node.max_labels for node in network.nodes), default=1) if nests else 1)
