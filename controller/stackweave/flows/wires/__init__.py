"""What a wire can carry of a network. Nothing here loads Numba."""

from collections.abc import Iterator

from stackweave.errors import InputError, unknown
from stackweave.flows.choices import NATIVE, WIRE_NAMES, Choices
from stackweave.flows.wires.native.reduction import reduced
from stackweave.network.functions import Kind
from stackweave.network.model import Network


def check_wire(wire: str, mode: str = Choices.mode) -> None:
    if wire not in WIRE_NAMES:
        raise InputError(unknown("wire", wire, WIRE_NAMES))
    if mode != Choices.mode and wire != Choices.wire:
        raise InputError(f"the compact modes build no tunnels, so they have no {wire} wire")


def carried(network: Network, wire: str) -> tuple[Network, tuple[str, ...]]:
    """The network in which this wire's paths are sought, and a warning for each thing that is left out."""
    check_wire(wire)
    return reduced(network) if wire == NATIVE else (network, tuple(_untranslated(network)))


def _untranslated(network: Network) -> Iterator[str]:
    converts = any(f.kind is Kind.CONVERT and "ipv6" in (f.takes, f.gives) for f in network.functions())
    if converts and len({host.ip_version for host in network.hosts}) == 2:
        yield (
            "IPv4 and IPv6 hosts may have paths between them, but cannot exchange packets: "
            "the labels wire does not translate a host's packet, as --wire native does"
        )
