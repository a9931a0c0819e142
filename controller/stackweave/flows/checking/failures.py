"""What each single failure of a link or a node does to the pairs of hosts."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import permutations

from stackweave.flows.checking.walker import Fate, Walker
from stackweave.flows.packet import Packet
from stackweave.flows.program import Program, Router
from stackweave.network.addressing import Plug
from stackweave.network.model import Network

Pair = tuple[str, str]


@dataclass
class Failure:
    """`kind` is link or node, and `at` names the link's ends or the node. Only pairs that it touches are counted.

    The switches themselves keep `protected` pairs going. Those `interrupted` wait for the controller, and those
    `lost` have no path left. Pairs with one of the failed node's own `hosts` are in none of these.
    """

    kind: str
    at: tuple[str, ...]
    hosts: list[str] = field(default_factory=list)
    protected: int = 0
    interrupted: list[Pair] = field(default_factory=list)
    lost: list[Pair] = field(default_factory=list)
    loops: list[Pair] = field(default_factory=list)


def single_failures(program: Program, route: Callable[[Network], Router]) -> Iterator[Failure]:
    """Walk the affected pairs with the ports down. `route` gives the paths of what is left of the network."""
    network, hosts, walker = program.network, program.wiring.hosts, Walker(program)
    users: dict[Plug, list[Pair]] = defaultdict(list)
    for sender, receiver in permutations(hosts.values(), 2):
        if program.carries(sender.host, receiver.host):
            trace = walker.walk(sender.plug, Packet.between(sender, program.seen_by(sender, receiver)))
            for crossing in trace.crossings if trace.fate is Fate.DELIVERED else ():
                users[crossing.plug].append((sender.host.name, receiver.host.name))

    def examine(failure: Failure, links: set[int]) -> Failure:
        down = {plug: None for link in sorted(links) for plug in program.wiring.cables[link]}
        dropped = []
        for pair in dict.fromkeys(pair for plug in down for pair in users[plug]):
            sender, receiver = (hosts[name] for name in pair)
            packet = Packet.between(sender, program.seen_by(sender, receiver))
            fate = walker.walk(sender.plug, packet, down).fate
            if fate is Fate.LOOP:
                failure.loops.append(pair)
            if not set(pair) & set(failure.hosts):
                failure.protected += fate is Fate.DELIVERED
                dropped += [pair] * (fate is not Fate.DELIVERED)
        if dropped:
            rest = route(
                replace(network, links=tuple(k for i, k in enumerate(network.links) if i not in links))
            )
            for pair in dropped:
                (failure.interrupted if rest.path(*pair) else failure.lost).append(pair)
        return failure

    attached: dict[str, set[int]] = defaultdict(set)
    for index, link in enumerate(network.links):
        yield examine(Failure("link", (link.source, link.target)), {index})
        for end in (link.source, link.target):
            attached[end].add(index)
    for name in network.node_index:
        own = [attachment.host.name for attachment in program.wiring.hosts_at(name)]
        yield examine(Failure("node", (name,), own), attached[name])
