"""Warnings about networks that are valid, but probably not what their author meant."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator

from stackweave.network.functions import Function, Kind
from stackweave.network.model import Host, Link, Network

_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200c\u200d\u200e\u200f\u2060\ufeff"))


def warnings(network: Network) -> list[str]:
    """The reader's notes, then what looks wrong. Takes time linear in the network's size."""
    found = (*twins(network), *_topology(network), *_one_way(network), *_functions(network), *_hosts(network))
    return [*network.notes, *(warning for warning in found if warning not in network.notes)]


def twins(network: Network) -> list[str]:
    """A warning, if some names differ only in ways that a reader would overlook."""
    first: dict[str, str] = {}
    pairs = []
    for name in (*network.node_index, *network.hosts_by_name):
        plain = name if name.isascii() else unicodedata.normalize("NFKC", name).translate(_INVISIBLE)
        if (other := first.setdefault(" ".join(plain.casefold().split()), name)) != name:
            is_visible = other.casefold() == name.casefold()
            pairs.append(f"{other!r} and {name!r}" if is_visible else f"{other!a} and {name!a}")
    cause = "names that differ only in case, spacing or Unicode spelling are separate nodes or hosts"
    return [f"{cause}: {some(pairs)}"] if pairs else []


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
        if part := list(_reach(root, neighbours, seen)):
            yield part


def _reach(root: str, neighbours: defaultdict[str, list[str]], seen: set[str]) -> Iterator[str]:
    """Yield the nodes that `root` reaches and that are not yet in `seen`, and add them to `seen`."""
    pending = [root]
    while pending:
        if (name := pending.pop()) not in seen:
            seen.add(name)
            yield name
            pending += neighbours[name]


def _topology(network: Network) -> Iterator[str]:
    if loops := [link.source for link in network.links if link.source == link.target]:
        yield f"links that join a node to itself: {some(loops)}"
    roots = [part[0] for part in parts(network.node_index, network.links)]
    if len(roots) > 1:
        yield f"the network is in {len(roots)} parts with no link between them, around {some(roots)}"


def _one_way(network: Network) -> Iterator[str]:
    """Warn if one-way links disconnect a pair. It is enough to test paths to and from one node of each part."""
    if not (count := sum(link.directed for link in network.links)):
        return
    arcs = [(k.source, k.target) for k in network.links]
    arcs += [(k.target, k.source) for k in network.links if not k.directed]
    onward, backward = defaultdict(list), defaultdict(list)
    for source, target in arcs:
        onward[source].append(target)
        backward[target].append(source)
    for part in parts(network.node_index, network.links):
        for neighbours, step in ((onward, 1), (backward, -1)):
            reached = set(_reach(part[0], neighbours, set()))
            if len(reached) < len(part):
                source, target = (part[0], next(name for name in part if name not in reached))[::step]
                yield (
                    f"one-way links ({count:,}) leave some pairs unreachable, such as {source} to {target}; "
                    "if they should go both ways, use `stackweave import --direction paired`"
                )
                return


def _functions(network: Network) -> Iterator[str]:
    if idle := [n.name for n in network.nodes if not (n.functions or n.accepts or network.sends(n.name))]:
        yield f"nodes with no function, which can neither send nor receive: {some(idle)}"
    distinct = {id(function): function for function in network.functions()}
    functions = {Function(f.kind, f.takes, f.gives) for f in distinct.values()}
    unwrapped = {f.gives for f in functions if f.kind is Kind.DECAP}
    wrapped = {f.takes for f in functions if f.kind is Kind.ENCAP}
    taken = {f.takes for f in functions} | {name for node in network.nodes for name in node.accepts or ()}
    taken |= {protocol for host in network.hosts for protocol in host.protocols}
    for function in sorted(functions, key=str):
        if function.kind is Kind.ENCAP and function.takes not in unwrapped:
            yield f"'{function}' starts a tunnel that nothing ends: no function decapsulates {function.takes}"
        elif function.kind is Kind.DECAP and function.gives not in wrapped:
            yield f"'{function}' ends a tunnel that nothing starts: no function encapsulates {function.gives}"
        elif function.gives not in taken:
            yield f"'{function}' sends {function.gives}, which nothing receives; is the name misspelt?"


def _hosts(network: Network) -> Iterator[str]:
    further = (
        Host(host.name, host.at, host.protocol_of(address), address)
        for host in network.hosts
        for address in host.more_addresses
    )
    for host in (*network.hosts, *further):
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
