"""The part of a network that real headers can carry."""

from dataclasses import replace

from stackweave.errors import InputError, Location, nearest
from stackweave.flows.wires.native.layers import IP_VERSIONS, PROTOCOLS
from stackweave.flows.wires.native.services import PORTS, RESERVED
from stackweave.network.functions import Function, Kind
from stackweave.network.lint import some
from stackweave.network.model import Network


def reduced(network: Network) -> tuple[Network, tuple[str, ...]]:
    """The network without the conversions that cannot be made real, and a warning for each of them.

    Raises InputError if the wire cannot carry the network at all.
    """
    _check(network)
    dropped: dict[str, list[str]] = {}

    def kept(functions: tuple[Function, ...], owner: str) -> tuple[Function, ...]:
        unreal = [function for function in functions if _unreal(function)]
        for function in unreal:
            dropped.setdefault(str(function), []).append(owner)
        return tuple(f for f in functions if f not in unreal) if unreal else functions

    if not any(map(_unreal, network.functions())):
        return network, ()
    nodes = tuple(replace(node, functions=kept(node.functions, node.name)) for node in network.nodes)
    links = tuple(
        replace(k, functions=kept(k.functions, f"the link {k.source} - {k.target}")) if k.functions else k
        for k in network.links
    )
    return replace(network, nodes=nodes, links=links), tuple(
        f"'{function}' at {some(owners)} is left out of the path search: on the native wire an IP header "
        "converts only to the other IP version"
        for function, owners in dropped.items()
    )


def _unreal(function: Function) -> bool:
    """Whether the function converts between IP and another protocol.

    A host's packet cannot lose or gain its IP header.
    """
    return function.kind is Kind.CONVERT and (function.takes in IP_VERSIONS) != (
        function.gives in IP_VERSIONS
    )


def _check(network: Network) -> None:
    for node in network.nodes:
        _check_functions(node.functions, ("nodes", node.name, "functions"))
    for index, link in enumerate(network.links):
        _check_functions(link.functions or (), ("links", index, "functions"))
        for port in link.ports or ():
            _check_port(port, ("links", index, "ports"))
    for host in network.hosts:
        _check_protocol(host.protocol, ("hosts", host.name, "protocol"))
        _check_port(host.port, ("hosts", host.name, "port"))
        for address in host.addresses:
            if address.ip in (block := RESERVED[address.version]):
                cause = f"the native wire keeps {block} for its tunnels; give the host another address"
                raise InputError(cause, ("hosts", host.name, "address"))


def _check_functions(functions: tuple[Function, ...], location: Location) -> None:
    for function in functions:
        _check_protocol(function.takes, location)
        _check_protocol(function.gives, location)


def _check_protocol(name: str, location: Location) -> None:
    if name not in PROTOCOLS:
        guess = f" (did you mean {near!r}?)" if (near := nearest(name, PROTOCOLS)) else ""
        raise InputError(
            f"the native wire has no real header for {name!r}{guess}, only for {', '.join(PROTOCOLS)}; "
            "use --wire labels, which carries any protocol",
            location,
        )


def _check_port(port: int | None, location: Location) -> None:
    if port in PORTS:
        span = f"{PORTS[0]} to {PORTS[-1]}"
        raise InputError(f"the native wire keeps ports {span} for its tunnels; choose another", location)
