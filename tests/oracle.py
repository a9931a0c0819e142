"""A plain Dijkstra over (node, stack), and random networks to try the engines on. It shares no code with them."""

import heapq
import random
from fractions import Fraction
from functools import cache

from stackweave import Function, Host, Link, Network, Node


@cache
def after(function, stack):
    """The stack that a function gives, worked out from its spelling; None if it does not apply."""
    verb, x, *rest = str(function).split()
    y = rest[-1] if rest else x
    if verb == "decap":
        return stack[:-1] if stack[-2:] == (x, y) else None
    if stack[-1] != x:
        return None
    return (*stack, y) if verb == "encap" else (*stack[:-1], y)


def exact(cost):
    return cost if isinstance(cost, int) else Fraction(str(cost))


def moves(network):
    """For each node and host: the neighbour, the function and the cost of each hop that it can make."""
    own = {node.name: node.functions for node in network.nodes}
    result = {name: [] for name in [*own, *(host.name for host in network.hosts)]}
    for link in network.links:
        for a, b in [(link.source, link.target), (link.target, link.source)][: 1 if link.directed else 2]:
            for function in own[a] if link.functions is None else link.functions:
                result[a].append((b, function, exact(link.cost) + exact(function.cost)))
    for host in network.hosts:
        result[host.name].append((host.at, Function.parse(f"forward {host.protocol}")[0], 0))
        result[host.at] += [(host.name, function, exact(function.cost)) for function in own[host.at]]
    return result


def dijkstra(network, source, protocol, max_stack):
    """The least (cost, hops) to each (node or host, protocol) at which a feasible path can end."""
    hosts = {host.name: host for host in network.hosts}
    available = moves(network)
    best, heap = {}, [(0, 0, source, (protocol,))]
    while heap:
        cost, hops, name, stack = heapq.heappop(heap)
        if (name, stack) in best:
            continue
        best[name, stack] = cost, hops
        if name in hosts and hops:
            continue
        for neighbour, function, price in available[name]:
            new = after(function, stack)
            if new and len(new) <= max_stack and (neighbour, new) not in best:
                heapq.heappush(heap, (cost + price, hops + 1, neighbour, new))
    accepted = {name: {f.takes for _, f, _ in available[name]} for name in available}
    for node in network.nodes:
        accepted[node.name] |= {function.takes for function in node.functions}
        if node.accepts is not None:
            accepted[node.name] = set(node.accepts)
    return {(n, s[0]): found for (n, s), found in best.items() if len(s) == 1 and s[0] in accepted[n]}


def assert_valid(network, path, source, destination, protocol, max_stack, available=None):
    """Each hop is one that its node can make, the stacks follow, and the costs add up. Gives the exact cost."""
    available = available or moves(network)
    name, stack, total = source, (protocol,), 0
    for hop in path.hops:
        stack = after(hop.function, stack)
        assert (hop.source, hop.stack) == (name, stack)
        assert len(stack) <= max_stack
        price = exact(hop.function.cost)
        if hop.link is not None:
            link = network.links[hop.link]
            ends = (link.target, link.source) if hop.backwards else (link.source, link.target)
            assert ends == (hop.source, hop.target)
            price += exact(link.cost)
        assert (hop.target, hop.function, price) in available[name]
        name, total = hop.target, total + price
    assert (name, len(stack)) == (destination, 1)
    return total


COSTS = {
    "unit": lambda rng: 1,
    "zero": lambda rng: 0,
    "small": lambda rng: rng.choice([0, 0, 1, 2, 7]),
    "tenths": lambda rng: rng.choice([0, 0.1, 0.2, 0.3, 2.5]),
    "large": lambda rng: rng.choice([1, 10**12, 10**12 + 1]),
    "floats": lambda rng: rng.random(),
    "extreme": lambda rng: rng.choice([0, 1e-30, 1, 10**40, 10**40 + 1]),
}


def random_network(seed, costs="small", nodes=9, protocols=("ipv4", "ipv6", "mpls"), hosts=3, density=0.2):
    """With parallel and one-way links, self-loops, functions of links, and `accepts`."""
    rng = random.Random(seed)
    cost = COSTS[costs]
    spellings = [
        text
        for x in protocols
        for y in protocols
        for text in (f"convert {x} to {y}", f"encap {x} in {y}", f"decap {x} from {y}")
    ]

    def functions():
        chosen = [t for t in spellings if rng.random() < density * (0.4 if t.startswith("convert") else 1)]
        return tuple(Function.parse(text, 0 if costs == "unit" else cost(rng))[0] for text in chosen)

    names = [f"n{number}" for number in range(nodes)]
    pairs = [(name, rng.choice(names[:index])) for index, name in enumerate(names) if index]
    pairs += [(rng.choice(names), rng.choice(names)) for _ in range(nodes // 2)]
    return Network(
        [Node(n, functions(), (rng.choice(protocols),) if rng.random() < 0.1 else None) for n in names],
        [
            Link(a, b, cost(rng), rng.random() < 0.15, functions() if rng.random() < 0.1 else None)
            for a, b in pairs
        ],
        [Host(f"h{number}", rng.choice(names), rng.choice(protocols)) for number in range(hosts)],
        tuple(protocols),
    )


def best_walk(network, source, destination, first, last, max_stack, weigh=None, **limits):
    """The least total of `weigh(link, function)` from a stack in `first` to one in `last`; or None.

    A Dijkstra over (node, stack, waypoints met, crossings of each link). `link` is None next to a host.
    """
    avoid, cut, via = (limits.get(key, ()) for key in ("avoid_nodes", "avoid_links", "via"))
    bandwidth, mtu, overheads = (limits.get(key) for key in ("bandwidth", "mtu", "overheads"))
    weigh = weigh or (lambda link, function: exact(link.cost if link else 0) + exact(function.cost))
    own = {node.name: node.functions for node in network.nodes}
    hops = {name: [] for name in [*own, *(host.name for host in network.hosts)]}
    for number, link in enumerate(network.links):
        for a, b in [(link.source, link.target), (link.target, link.source)][: 1 if link.directed else 2]:
            if (a, b) not in cut and (b, a) not in cut:
                channel = (number, a if limits.get("duplex") else "")
                hops[a] += [
                    (b, f, link, channel) for f in (own[a] if link.functions is None else link.functions)
                ]
    for host in network.hosts:
        if host.name == source:
            hops[source].append((host.at, Function.parse(f"forward {host.protocol}")[0], None, None))
        if host.name == destination:
            hops[host.at] += [(host.name, function, None, None) for function in own[host.at]]
    seen, heap = {}, [(0, source, stack, 0, ()) for stack in sorted(first)]
    while heap:
        total, name, stack, met, used = heapq.heappop(heap)
        while met < len(via) and via[met] == name:
            met += 1
        earlier = seen.setdefault((name, stack, met), [])
        if name in avoid or len(stack) > max_stack or any(fewer.issubset(used) for fewer in earlier):
            continue
        earlier.append(set(used))
        if name == destination and stack in last and met == len(via):
            return total
        for neighbour, function, link, channel in (hop for hop in hops[name] if hop[1].takes == stack[-1]):
            new, counted = after(function, stack), bool(bandwidth and link and link.bandwidth is not None)
            times = 1 + sum(crossed == channel for crossed, _ in used)
            if not new or (counted and times * bandwidth > link.bandwidth):
                continue
            if mtu and link and link.mtu and link.mtu - sum(overheads[p] for p in new[1:]) < mtu:
                continue
            more = (*used, (channel, times)) if counted else used
            heapq.heappush(heap, (total + weigh(link, function), neighbour, new, met, more))
    return None
