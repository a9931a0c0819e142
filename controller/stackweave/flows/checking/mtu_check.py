"""Finds links whose declared MTU is too small. It avoids the path engines, so that `check` does not load Numba."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

from stackweave.flows.checking.sizes import HOST_MTU, too_narrow
from stackweave.flows.wires import wire_named
from stackweave.network.functions import Function, Stack
from stackweave.network.model import Host, Network

_BUDGET = 300_000
"""How many states to search before giving up. This many take a second or two."""

_State = tuple[str | None, Stack]
"""A switch and a stack; or None, and the site of hosts to which the packet is delivered."""


class _OutOfBudget(Exception):
    pass


def narrow_links(network: Network, wire: str) -> list[str]:
    """A warning for each link whose MTU is too small for some cheapest path between hosts.

    All tied paths are checked.
    """
    if all(link.mtu is None for link in network.links):
        return []
    carrier = wire_named(wire)
    search, grows = _Search(network), carrier.growth(network)
    worst: dict[int, tuple[int, Stack]] = {}
    unfinished = []
    try:
        for sender in search.sites.values():
            for version, link, stack in search.crossings(sender):
                if carrier.real_headers or version == sender.ip_version:
                    # A packet cannot be larger than the receiver's own link allows.
                    swelling = max(0, grows(sender.protocol, (f"ipv{version}",), None))
                    size = HOST_MTU - swelling + grows(sender.protocol, stack, link)
                    worst[link] = max(worst.get(link, (0, ())), (size, stack))
    except _OutOfBudget:
        unfinished.append(f"not every link's MTU was checked (too many paths); run `verify --wire {wire}`")
    found = (
        too_narrow(network, link, size, f" as {'/'.join(stack)} on the {wire} wire")
        for link, (size, stack) in sorted(worst.items())
    )
    return [*filter(None, found), *unfinished]


class _Search:
    """Dijkstra's algorithm over (switch, stack)."""

    def __init__(self, network: Network) -> None:
        self.sites: dict[Stack, Host] = {(host.at, host.protocol): host for host in network.hosts}
        self._neighbours = Counter((host.at, host.protocol) for host in network.hosts)
        self._network, self._left = network, _BUDGET
        self._moves: dict[tuple[str, str], list[tuple[str | None, int | None, Function, float]]] = (
            defaultdict(list)
        )
        for index, link in enumerate(network.links):
            for near, far in [(link.source, link.target), (link.target, link.source)][: 2 - link.directed]:
                for each in network.node(near).functions if link.functions is None else link.functions:
                    self._moves[near, each.takes].append((far, index, each, link.cost + each.cost))
        for at, protocol in self.sites:
            for each in network.node(at).functions:
                if each.gives == protocol:
                    self._moves[at, each.takes].append((None, None, each, each.cost))

    def crossings(self, sender: Host) -> Iterator[tuple[int, int, Stack]]:
        """The receiver's IP version, a link and the stack on it, for all the hops of this host's paths."""
        before = self._explore(sender)
        for version in (4, 6):
            pending: list[_State] = [
                (None, site) for site, host in self.sites.items() if host.ip_version == version
            ]
            seen = set(pending)
            while pending:
                for earlier, link in before.get(state := pending.pop(), ()):
                    if link is not None:
                        yield version, link, state[1]
                    if earlier not in seen:
                        seen.add(earlier)
                        pending.append(earlier)

    def _explore(self, sender: Host) -> dict[_State, list[tuple[_State, int | None]]]:
        """For each state, the last hops of all the cheapest paths to it."""
        start: _State = sender.at, (sender.protocol,)
        best, before = {start: (0.0, 0)}, {start: list[tuple[_State, int | None]]()}
        heap: list[tuple[tuple[float, int], int, _State]] = [(best[start], 0, start)]
        # Even the path to another host on the sender's own switch may cross links.
        home = sender.at, sender.protocol
        alone = self._neighbours[home] == 1
        waiting = {site for site in self.sites if site != home or not alone}
        while heap and waiting:
            weight, _, state = heapq.heappop(heap)
            if weight > best[state]:
                continue
            if state[0] is None:
                waiting.discard(state[1])
                continue
            for after, link, cost in self._onward(state[0], state[1]):
                # Rounded, so that sums of tenths tie as they do in the engines.
                total = float(f"{weight[0] + cost:.14g}"), weight[1] + 1
                if after not in best or total < best[after]:
                    self._left -= 1
                    if self._left < 0:
                        raise _OutOfBudget
                    best[after], before[after] = total, []
                    heapq.heappush(heap, (total, self._left, after))
                if total == best[after]:
                    before[after].append((state, link))
        if alone:
            before.pop((None, home), None)
        return before

    def _onward(self, switch: str, stack: Stack) -> Iterable[tuple[_State, int | None, float]]:
        tallest = self._network.max_stack
        for far, link, function, cost in self._moves.get((switch, stack[-1]), ()):
            after = function.apply(stack)
            if after and far is None and len(after) == 1:
                yield (None, (switch, after[0])), None, cost
            elif after and far is not None and not (isinstance(tallest, int) and len(after) > tallest):
                yield (far, after), link, cost
