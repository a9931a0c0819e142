"""Warnings about networks that are valid, but probably not what their author meant."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from stackweave.network.functions import Function, Kind
from stackweave.network.model import Host, Link, Network


def warnings(network: Network) -> list[str]:
    """The reader's notes, then what looks wrong. Takes time linear in the network's size."""
    return [*network.notes, *_topology(network), *_functions(network), *_hosts(network)]


def some(names: list[str], most: int = 5) -> str:
    """A list short enough for one line."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def parts(names: Iterable[str], links: Iterable[Link]) -> Iterator[list[str]]:
    """The nodes of each connected part, whichever way its links go."""
    neighbours = defaultdict(list)
    for link in links:
        neighbours[link.source].append(link.target)
        neighbours[link.target].append(link.source)
    seen: set[str] = set()
    for root in names:
        part, pending = [], [root]
        while pending:
            if (name := pending.pop()) not in seen:
                seen.add(name)
                part.append(name)
                pending += neighbours[name]
        if part:
            yield part


def _topology(network: Network) -> Iterator[str]:
    if loops := [link.source for link in network.links if link.source == link.target]:
        yield f"links that join a node to itself: {some(loops)}"
    roots = [part[0] for part in parts(network.node_index, network.links)]
    if len(roots) > 1:
        yield f"the network is in {len(roots)} parts with no link between them, around {some(roots)}"


def _functions(network: Network) -> Iterator[str]:
    if idle := [n.name for n in network.nodes if not (n.functions or n.accepts or network.sends(n.name))]:
        yield f"nodes with no function, which can neither send nor receive: {some(idle)}"
    distinct = {id(function): function for function in network.functions()}
    functions = {Function(f.kind, f.takes, f.gives) for f in distinct.values()}
    unwrapped = {f.gives for f in functions if f.kind is Kind.DECAP}
    wrapped = {f.takes for f in functions if f.kind is Kind.ENCAP}
    taken = {f.takes for f in functions} | {name for node in network.nodes for name in node.accepts or ()}
    taken |= {host.protocol for host in network.hosts}
    for function in sorted(functions, key=str):
        if function.kind is Kind.ENCAP and function.takes not in unwrapped:
            yield f"'{function}' starts a tunnel that nothing ends: no function decapsulates {function.takes}"
        elif function.kind is Kind.DECAP and function.gives not in wrapped:
            yield f"'{function}' ends a tunnel that nothing starts: no function encapsulates {function.gives}"
        elif function.gives not in taken:
            yield f"'{function}' sends {function.gives}, which nothing receives; is the name misspelt?"


def _hosts(network: Network) -> Iterator[str]:
    for host in network.hosts:
        if host.protocol not in network.sends(host.at):
            yield f"host {host.name} cannot send: {host.at} has no function that takes {host.protocol}"
        if not deliverable(network, host):
            yield f"host {host.name} cannot receive: {host.at} has no function to deliver {host.protocol}"
        subnet = host.address.network if host.address and host.address.version == 4 else None
        if host.address and subnet and subnet.prefixlen < 31 and host.address.ip in (subnet[0], subnet[-1]):
            yield f"host {host.name} has {host.address}, which is its subnet's own or broadcast address"


def deliverable(network: Network, host: Host) -> bool:
    """Whether the host's switch has a function that can hand it a packet."""
    return any(f.gives == host.protocol and f.kind is not Kind.ENCAP for f in network.node(host.at).functions)
