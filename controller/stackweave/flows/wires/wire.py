"""What the rest of Stackweave asks of a wire."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from stackweave.errors import InputError
from stackweave.flows.policy import Policy
from stackweave.flows.wires.native.services import Services
from stackweave.network.addressing import Wiring
from stackweave.network.functions import Kind, Stack
from stackweave.network.model import Network
from stackweave.paths.path import Path

if TYPE_CHECKING:
    from stackweave.flows.writing.writer import Writer

Growth = Callable[[str, Stack, int | None], int]
"""The bytes that a packet has gained, from the protocol that it was sent as, its stack, and the link's index
(None for a host's link). A translation to IPv4 makes a packet shrink."""

Details = Callable[[Path, dict[str, Any]], dict[str, Any]]
"""Adds to a path in JSON what only its wire knows."""


class Wire(ABC):
    """A wire's interface.

    The defaults suit a wire that only adds labels, and leaves the host's packet unchanged.
    """

    name: str
    summary: str
    """A short description, shown in `--help`."""
    real_headers = False
    """Whether each layer is a real header. The switches then need setting up, and may translate hosts' packets."""
    needs: tuple[str, ...] = ()
    """The traits that every switch must have."""

    @abstractmethod
    def writer(self, network: Network, wiring: Wiring, services: Services | None) -> "Writer":
        """The wire's rule writer. Import its module inside this method, since it loads Numba."""

    @abstractmethod
    def growth(self, network: Network) -> Growth:
        """How much a host's packet grows on the network's links."""

    def most_growth(self, network: Network, steered: bool) -> int:
        """The most bytes that a packet can gain on any link, on an ordinary path or a `steered` one."""
        return 0

    def carried(self, network: Network) -> tuple[Network, tuple[str, ...]]:
        """The network in which paths are sought, and a warning for each thing that is left out."""
        converts = any(f.kind is Kind.CONVERT and "ipv6" in (f.takes, f.gives) for f in network.functions())
        if converts and len({host.ip_version for host in network.hosts}) == 2:
            return network, (
                "IPv4 and IPv6 hosts may have paths between them, but cannot exchange packets: "
                f"the {self.name} wire does not translate a host's packet, as --wire native does",
            )
        return network, ()

    def warning(self, policy: Policy, path: Path) -> str | None:
        """What the wire cannot carry of a policy's traffic on this path."""
        return None

    def check_profiles(self, network: Network) -> None:
        for node in network.nodes:
            for trait in self.needs if node.profile else ():
                if node.profile and node.profile.stated.get(trait) is False:
                    cause = f"the {self.name} wire needs `{trait}`, which this switch lacks; use --wire mac"
                    raise InputError(cause, ("nodes", node.name, "profile"))

    def services(self, network: Network, wiring: Wiring) -> Services | None:
        """The tunnel ports and translators that the switches need."""
        return None

    def details(self, network: Network) -> Details:
        return lambda path, answer: answer
