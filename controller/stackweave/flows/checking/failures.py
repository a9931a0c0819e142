"""What each single failure of a link or a node does to the pairs of hosts."""

from collections import defaultdict
from collections.abc import Callable, Collection, Container, Iterator
from dataclasses import dataclass, field, replace
from itertools import count, islice, pairwise, permutations
from typing import NamedTuple

from stackweave.flows.checking.walker import Fate, Trace, Walker
from stackweave.flows.packet import Packet
from stackweave.flows.program import Program, Router
from stackweave.network.addressing import Plug
from stackweave.network.functions import Function, Stack
from stackweave.network.model import Link, Network, Node
from stackweave.paths.solver import solve

Pair = tuple[str, str]


@dataclass
class Failure:
    """The effect of one failure. `kind` is link or node, and `at` names the link's ends or the node.

    Only affected pairs are counted. `protected` pairs fail over in the switches, `interrupted` pairs wait for
    the controller, and `lost` pairs have no path left. Pairs that include one of the failed node's `hosts` are
    not counted. The `stranded` pairs are those of the interrupted that no backup could save: no feasible path
    starts at the switch that meets the failure, with the stack that their packets have there.
    """

    kind: str
    at: tuple[str, ...]
    hosts: list[str] = field(default_factory=list)
    protected: int = 0
    interrupted: list[Pair] = field(default_factory=list)
    lost: list[Pair] = field(default_factory=list)
    loops: list[Pair] = field(default_factory=list)
    stranded: list[Pair] = field(default_factory=list)


class Share(NamedTuple):
    """Over all failures: `could` counts the affected pairs that have another path, and `protected` those that
    fail over.
    """

    protected: int
    could: int

    def to_json(self) -> dict[str, float | None]:
        return {
            "pairs": self.protected,
            "of": self.could,
            "share": self.protected / self.could if self.could else None,
        }


def protected_shares(failures: Collection[Failure]) -> dict[str, Share]:
    """For the failures of links, and for those of nodes."""
    return {
        kind: Share(
            sum(each.protected for each in failures if each.kind == kind),
            sum(each.protected + len(each.interrupted) for each in failures if each.kind == kind),
        )
        for kind in ("link", "node")
    }


def _stranded(program: Program, pairs: list[Pair], failed: Container[int], rest: Network) -> list[Pair]:
    """Search from the switches that meet the failure. Extra nodes in a row give a packet its stack there."""
    meetings: dict[Pair, set[tuple[str, Stack]]] = defaultdict(set)
    for pair in pairs:
        for path in program.paths(*pair):
            met = ((hop.source, last.stack) for last, hop in pairwise(path.hops) if hop.link in failed)
            meetings[pair].update(islice(met, 1))
    taken = rest.node_index.keys() | rest.hosts_by_name.keys()
    names = (name for number in count() if (name := f"entry-{number}") not in taken)
    nodes, links, start = [replace(node, sid=None) for node in rest.nodes], list(rest.links), {}
    for switch, stack in set().union(*meetings.values()):
        at = switch
        for inner, outer in reversed(list(pairwise(stack))):
            nodes.append(Node(next(names), Function.parse(f"encap {inner} in {outer}")))
            links.append(Link(nodes[-1].name, at, directed=True))
            at = nodes[-1].name
        start[switch, stack] = at
    if not start:
        return []
    wider = replace(rest, nodes=tuple(nodes), links=tuple(links), srgb=None)  # The block may be full.
    routes = solve(wider, destinations={b for _, b in pairs})
    return [
        pair
        for pair in pairs
        if any(not routes.path(start[at, stack], pair[1], stack[0]) for at, stack in meetings[pair])
    ]


def single_failures(program: Program, route: Callable[[Network], Router]) -> Iterator[Failure]:
    """Walk the affected pairs with the ports down. `route` gives the paths of what is left of the network."""
    network, hosts, walker = program.network, program.wiring.hosts, Walker(program)
    users: dict[Plug, list[Pair]] = defaultdict(list)

    def walks(pair: Pair, down: Container[Plug] = ()) -> list[Trace]:
        """Walk a packet along each of the pair's paths."""
        sender, receiver = (hosts[name] for name in pair)
        packet = Packet.between(sender, program.seen_by(sender, receiver)).ordinary()
        flows = len(program.equal_paths(*pair)) if program.equal_paths else 0
        return [walker.walk(sender.plug, packet, down, flow) for flow in range(flows or 1)]

    for a, b in permutations(hosts, 2):
        for trace in walks((a, b)) if program.carries(hosts[a].host, hosts[b].host) else ():
            for crossing in trace.crossings if trace.fate is Fate.DELIVERED else ():
                users[crossing.plug].append((a, b))

    def examine(failure: Failure, links: set[int]) -> Failure:
        down = {plug: None for link in sorted(links) for plug in program.wiring.cables[link]}
        dropped = []
        for pair in dict.fromkeys(pair for plug in down for pair in users[plug]):
            fates = {trace.fate for trace in walks(pair, down)}
            if Fate.LOOP in fates:
                failure.loops.append(pair)
            if not set(pair) & set(failure.hosts):
                failure.protected += fates == {Fate.DELIVERED}
                dropped += [pair] * (fates != {Fate.DELIVERED})
        if dropped:
            rest = replace(network, links=tuple(k for i, k in enumerate(network.links) if i not in links))
            router = route(rest)
            for pair in dropped:
                (failure.interrupted if router.path(*pair) else failure.lost).append(pair)
            failure.stranded = _stranded(program, failure.interrupted, links, rest)
        return failure

    attached: dict[str, set[int]] = defaultdict(set)
    for index, link in enumerate(network.links):
        yield examine(Failure("link", (link.source, link.target)), {index})
        for end in (link.source, link.target):
            attached[end].add(index)
    for name in network.node_index:
        own = [attachment.host.name for attachment in program.wiring.hosts_at(name)]
        yield examine(Failure("node", (name,), own), attached[name])
