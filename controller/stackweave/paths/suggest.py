"""Which few nodes to upgrade, and with which functions, so that the most pairs get a path.

Placing functions is hard in general, so this is a greedy search. Each step gives every allowed function to the
nodes that connect the most new pairs per upgraded node. Afterwards, the functions that no pair needs are
removed.

One node alone often gains nothing: a tunnel needs two ends. So a step also tries groups, which come from the
cheapest paths of a network where every node has every function and pays 1 to use one that it lacks.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np

from stackweave.errors import InputError
from stackweave.network.functions import Cost, Function, Kind, every_function
from stackweave.network.model import Network
from stackweave.network.schema import number
from stackweave.paths.routes import Routes
from stackweave.paths.solver import solve
from stackweave.paths.suggest_pairs import Reach, between_hosts, between_nodes

Upgrades = Mapping[str, Sequence[Function]]
"""The functions that each node gains."""

_SAMPLED_PAIRS = 400


@dataclass(frozen=True)
class Step:
    """Nodes to upgrade together. `joined` pairs have a path after this step, and `gain` of them are new."""

    upgrades: Upgrades
    gain: int
    joined: int


@dataclass(frozen=True)
class Suggestion:
    """Of `pairs` ordered pairs, `before` have a path now, and `possible` would if all nodes were upgraded."""

    pairs: int
    before: int
    possible: int
    steps: tuple[Step, ...]
    network: Network

    @property
    def after(self) -> int:
        return self.steps[-1].joined if self.steps else self.before

    def to_json(self) -> dict[str, Any]:
        steps = [
            {
                "upgrades": [
                    {"node": n, "functions": list(map(str, own))} for n, own in step.upgrades.items()
                ],
                "gain": step.gain,
                "joined": step.joined,
            }
            for step in self.steps
        ]
        counts = {key: getattr(self, key) for key in ("pairs", "before", "after", "possible")}
        return {**counts, "steps": steps}


def suggest(
    network: Network,
    budget: int | None = None,
    *,
    hosts: bool = False,
    kinds: Collection[Kind] = tuple(Kind),
    cost: Cost = 0,
    candidates: int | None = None,
    progress: Callable[[int, int], None] = lambda nodes, joined: None,
) -> Suggestion:
    """Upgrade at most `budget` nodes, or as many as needed, to connect pairs of nodes (or with `hosts`, of hosts).

    New functions are of the given `kinds`, on the network's protocols, and cost `cost`. A step solves the
    network once for each of `candidates` single nodes and half as many groups. By default that is every
    node of a network of up to 200, and fewer in a larger one.
    """
    if hosts and len(network.hosts) < 2:
        raise InputError("the network has fewer than two hosts, so there is no pair of hosts to join")
    for name, value in (("budget", budget), ("candidates", candidates)):
        if value is not None and value < 1:
            raise InputError(f"--{name} is at least 1, not {value}")
    cost = number(cost)
    search = _Search(network, hosts, kinds, candidates or max(20, 40_000 // len(network.nodes)))
    before = joined = int(search.reach({}).sum())
    possible = int(search.reach(search.offers).sum())
    groups: list[tuple[str, ...]] = []
    chosen: dict[str, Sequence[Function]] = {}
    while joined < possible and (room := (budget or len(network.nodes)) - len(chosen)):
        group, now = search.best_group(chosen, room)
        if not group:
            break
        groups.append(group)
        chosen |= {name: search.offers[name] for name in group}
        joined = now
        progress(len(chosen), joined)
    needed = {name: [replace(f, cost=cost) for f in own] for name, own in search.trim(chosen, joined).items()}
    steps = tuple(search.steps(groups, needed, before))
    pairs = len(search.ends) * (len(search.ends) - 1)
    return Suggestion(pairs, before, possible, steps, upgraded(network, needed))


def upgraded(network: Network, upgrades: Upgrades) -> Network:
    """The network with the upgrades added.

    A link's own list of functions is a restriction, so it is not extended. The exception is a node that has all
    its functions on one-way links, as in the benchmark files: it gains the new functions on those links.
    """
    bare = {name: tuple(own) for name, own in upgrades.items() if not network.node(name).functions}
    nodes = (
        replace(node, functions=(*node.functions, *upgrades[node.name])) if node.name in upgrades else node
        for node in network.nodes
    )
    links = (
        replace(link, functions=tuple(dict.fromkeys(link.functions + bare[link.source])))
        if link.source in bare and link.directed and link.functions is not None
        else link
        for link in network.links
    )
    return replace(network, nodes=tuple(nodes), links=tuple(links), notes=())


def _free(functions: Iterable[Function]) -> tuple[Function, ...]:
    return tuple(replace(function, cost=0) for function in functions)


def _dispensable(function: Function) -> int:
    """The order in which to drop new functions. Conversions go first, because a tunnel keeps the packet intact."""
    if function.kind is Kind.FORWARD:
        return 3
    if function.kind is Kind.CONVERT:
        return 0
    return 1 if function.takes == function.gives else 2


class _Search:
    def __init__(self, network: Network, hosts: bool, kinds: Collection[Kind], candidates: int) -> None:
        # Costs do not affect whether a path exists, and without them the engine uses its narrowest integers.
        self._network = replace(
            network,
            nodes=tuple(replace(node, functions=_free(node.functions)) for node in network.nodes),
            links=tuple(
                replace(k, cost=0, functions=k.functions and _free(k.functions)) for k in network.links
            ),
        )
        self._hosts = hosts
        self._candidates = candidates
        self._random = np.random.default_rng(0)
        self.ends = list(network.hosts_by_name if hosts else network.node_index)
        allowed = [function for function in every_function(network.protocols) if function.kind in kinds]
        # Tunnels between all pairs of nodes are slow to close. Where nodes may forward and convert, paths
        # need no new tunnel, since a conversion at each end does the same work with the same nodes.
        skipped = Kind.ENCAP if {Kind.FORWARD, Kind.CONVERT} <= set(kinds) else None
        self._priced = {f: replace(f, cost=1) for f in allowed if f.kind is not skipped}
        self.offers = {
            node.name: lacking
            for node in self._network.nodes
            if (lacking := [function for function in allowed if function not in node.functions])
        }

    def reach(self, upgrades: Upgrades) -> Reach:
        return self._reach(self._solve(upgrades))

    def _solve(self, upgrades: Upgrades) -> Routes:
        return solve(upgraded(self._network, upgrades), destinations=self.ends if self._hosts else None)

    def _reach(self, routes: Routes) -> Reach:
        reach = between_hosts(routes) if self._hosts else between_nodes(routes)
        np.fill_diagonal(reach, False)
        return reach

    def best_group(self, chosen: Upgrades, room: int) -> tuple[tuple[str, ...], int]:
        """The group of at most `room` nodes that connects the most new pairs per node, and the pairs then
        connected.
        """
        current = self._solve(chosen)
        reach = self._reach(current)
        joined = int(reach.sum())
        best: tuple[str, ...] = ()
        best_gain = 0
        for group in self._groups(chosen, current.network, reach, room):
            gain = int(self.reach({**chosen, **{name: self.offers[name] for name in group}}).sum()) - joined
            if gain * max(1, len(best)) > best_gain * len(group):
                best, best_gain = group, gain
        return best, joined + best_gain

    def _groups(self, chosen: Upgrades, current: Network, reach: Reach, room: int) -> list[tuple[str, ...]]:
        """The candidates to evaluate: the single nodes, then the groups, that the most unconnected pairs need."""
        asked = Counter(self._requests(chosen, current, reach))
        votes: Counter[str] = Counter()
        for group, count in asked.items():
            votes.update(dict.fromkeys(group, count))
        degrees = Counter(name for link in current.links for name in (link.source, link.target))
        singles = sorted((n for n in self.offers if n not in chosen), key=lambda n: (-votes[n], -degrees[n]))
        groups = sorted((g for g in asked if 1 < len(g) <= room), key=lambda g: (-asked[g] / len(g), len(g)))
        return [(name,) for name in singles[: self._candidates]] + groups[: (self._candidates + 1) // 2]

    def _requests(self, chosen: Upgrades, current: Network, reach: Reach) -> Iterator[tuple[str, ...]]:
        """For each of a sample of unconnected pairs, a small group of nodes whose upgrade would connect it."""
        offers = {
            name: [self._priced[f] for f in own if f in self._priced] for name, own in self.offers.items()
        }
        routes = self._solve(offers | dict(chosen))
        missing = np.flatnonzero(self._reach(routes) & ~reach)
        for pair in self._random.choice(missing, min(len(missing), _SAMPLED_PAIRS), replace=False).tolist():
            source, destination = (self.ends[index] for index in divmod(pair, len(self.ends)))
            options = []
            for protocol in routes.network.accepts(destination):
                if path := routes.path(source, destination, deliver=protocol):
                    group = {hop.source for hop in path.hops if hop.function.cost}
                    # A node comes to accept a protocol by gaining a function that takes it.
                    options.append(
                        group if protocol in current.accepts(destination) else group | {destination}
                    )
            yield tuple(sorted(min(options, key=len), key=current.node_index.__getitem__))

    def trim(self, chosen: Upgrades, joined: int) -> Upgrades:
        """Remove functions, by bisection, until each remaining one is needed to connect `joined` pairs."""
        kept = {name: list(own) for name, own in chosen.items()}

        def take_back(name: str, functions: list[Function]) -> None:
            rest = [function for function in kept[name] if function not in functions]
            if self.reach(kept | {name: rest}).sum() == joined:
                kept[name] = rest
            elif len(functions) > 1:
                take_back(name, functions[: len(functions) // 2])
                take_back(name, functions[len(functions) // 2 :])

        added = [(name, function) for name in reversed(kept) for function in kept[name]]
        added.sort(key=lambda item: _dispensable(item[1]))
        for (name, _), items in groupby(added, lambda item: (item[0], _dispensable(item[1]))):
            take_back(name, [function for _, function in items])
        return {name: own for name, own in kept.items() if own}

    def steps(self, groups: list[tuple[str, ...]], needed: Upgrades, joined: int) -> Iterator[Step]:
        """Recount each step's gain with the remaining functions.

        A group that now gains nothing is merged into the next.
        """
        done: dict[str, Sequence[Function]] = {}
        waiting: dict[str, Sequence[Function]] = {}
        for group in groups:
            waiting |= {name: needed[name] for name in group if name in needed}
            now = int(self.reach({name: _free(own) for name, own in (done | waiting).items()}).sum())
            if now > joined:
                yield Step(waiting, now - joined, now)
                done, waiting, joined = done | waiting, {}, now
