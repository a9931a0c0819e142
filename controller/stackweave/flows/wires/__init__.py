"""The wires: how a plan's labels and layers appear in a packet. Nothing here loads Numba."""

from stackweave.errors import InputError, unknown
from stackweave.flows.choices import Choices
from stackweave.flows.wires.labels.wire import LabelsWire
from stackweave.flows.wires.mac.wire import MacWire
from stackweave.flows.wires.native.wire import NativeWire
from stackweave.flows.wires.wire import Wire
from stackweave.network.model import Network

WIRES: dict[str, Wire] = {wire.name: wire for wire in (LabelsWire(), NativeWire(), MacWire())}


def wire_named(name: str) -> Wire:
    if name not in WIRES:
        raise InputError(unknown("wire", name, WIRES))
    return WIRES[name]


def check_wire(wire: str, mode: str = Choices.mode) -> None:
    wire_named(wire)
    if mode != Choices.mode and wire != Choices.wire:
        raise InputError(f"the compact modes have a header of their own, and no {wire} wire")


def carried(network: Network, wire: str) -> tuple[Network, tuple[str, ...]]:
    """The network in which this wire's paths are sought, and a warning for each thing that is left out."""
    return wire_named(wire).carried(network)
