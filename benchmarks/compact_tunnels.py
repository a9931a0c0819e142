"""Table sizes on IPv4 islands round an IPv6 core: the compact modes against the multilayer mode.

    python benchmarks/compact_tunnels.py [MODE...]

The network has 2,000 switches and 10,000 addresses. Every mode has its backups. The default modes are dcr,
hdlbr, budget, for which each switch has a max_flows of 1,500, and multilayer, which needs a few gigabytes.
"""

import random
import sys
import time
from dataclasses import replace
from ipaddress import IPv4Interface

import networkx as nx
import numpy as np

from measure import Targets
from stackweave import Function, Host, Link, Network, Node
from stackweave.compact.report import report
from stackweave.compact.survey import survey
from stackweave.flows.choices import Choices
from stackweave.flows.compact.program import fixed_rules, tables_for
from stackweave.flows.modes import MULTILAYER, compile_network

CORE, ISLANDS, ISLAND, ACCESS, HOSTS = 400, 200, 8, 2, 10_000


def islands() -> Network:
    """Each island has one border, on two switches of a scale-free core, and its hosts on two access switches."""
    rng = random.Random(1)
    ipv4, ipv6 = Function.parse("forward ipv4"), Function.parse("forward ipv6")
    border = *ipv4, *ipv6, *Function.parse("tunnel ipv4 in ipv6")
    nodes = [Node(f"c{n}", ipv6) for n in range(CORE)]
    links = [Link(f"c{u}", f"c{v}") for u, v in nx.barabasi_albert_graph(CORE, 2, seed=1).edges]
    access = []
    for island in range(ISLANDS):
        own = [f"i{island}-{n}" for n in range(ISLAND)]
        nodes += [Node(name, ipv4 if n else border) for n, name in enumerate(own)]
        links += [Link(own[0], f"c{n}") for n in rng.sample(range(CORE), 2)]
        links += [Link(own[n], other) for n in range(1, ISLAND) for other in rng.sample(own[:n], min(n, 2))]
        access += own[-ACCESS:]
    addresses = (IPv4Interface(((11 << 24) + (n << 8) + 2, 24)) for n in rng.sample(range(1 << 22), HOSTS))
    hosts = [Host(f"h{n}", access[n % len(access)], address=address) for n, address in enumerate(addresses)]
    return Network(tuple(nodes), tuple(links), tuple(hosts))


def sizes(network: Network, mode: str, goals: Targets) -> list[int]:
    if mode == MULTILAYER:
        return [len(own.rules) for own in compile_network(network).tables.values()]
    if mode == "budget":
        network = replace(network, nodes=tuple(replace(node, max_flows=1500) for node in network.nodes))
    began, fixed = time.process_time(), fixed_rules(network)
    encoding, _ = tables_for(network, Choices(mode))
    seconds, found = time.process_time() - began, report(encoding, survey(encoding.routing), fixed)
    shown = {key: found[key] for key in ("stretch", "tunnels", "tunnel_flows", "pinned_pairs", "bypasses")}
    print(f"  {mode}: built in {seconds:.1f} s of CPU, {shown}")
    goals.at_least(f"{mode}, share of all pairs delivered", found["delivered"] / (HOSTS * (HOSTS - 1)), 1)
    counts: list[int] = (encoding.rules + fixed).tolist()
    return counts


def main() -> None:
    goals, network, tables = Targets(), islands(), {}
    for mode in sys.argv[1:] or ("dcr", "hdlbr", "budget", MULTILAYER):
        own = tables[mode] = np.array(sizes(network, mode, goals))
        print(
            f"  {mode}: rules in a switch {own.mean():.0f}, at most {own.max()}; "
            f"in the core {own[:CORE].mean():.0f}, at most {own[:CORE].max()}",
            flush=True,
        )
    if (full := tables.pop(MULTILAYER, None)) is not None:
        for mode, own in tables.items():
            goals.at_most(f"{mode}, mean table / multilayer's", own.mean() / full.mean(), 1 / 3)
            goals.at_most(f"{mode}, largest table / multilayer's", own.max() / full.max(), 1 / 2)
    goals.exit()


if __name__ == "__main__":
    main()
