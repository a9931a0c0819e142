"""How many rules change when a network of 500 switches and 2,000 hosts gains a host or loses a link.

    python benchmarks/compact_changes.py [MODE...]

The baseline is the same change with the colours and landmarks chosen afresh. What a link affects is the rules
that send packets over it.
"""

import random
import statistics
import sys
from dataclasses import replace
from ipaddress import IPv4Interface

import networkx as nx

from measure import Targets
from stackweave.control.intent.assignment import assign
from stackweave.flows.choices import Choices
from stackweave.flows.compact.program import compile_compact
from stackweave.flows.program import Program
from stackweave.flows.rules import Output, Role
from stackweave.network.model import Host, Network

SWITCHES, HOSTS, CUTS = 500, 2000, 5


def changed(old: Program, new: Program) -> int:
    """The rules that are added, replaced or removed."""
    return sum(len({rule.key for rule in {*old.rules[name]} ^ {*own}}) for name, own in new.rules.items())


def using(program: Program, link: int) -> int:
    return sum(
        Output(plug.port) in rule.actions or (rule.goto is not None and rule.metadata == plug.port)
        for plug in program.wiring.cables[link]
        for rule in program.rules[plug.switch]
        if rule.role is Role.INGRESS
    )


def measure(network: Network, mode: str, goals: Targets) -> None:
    choices, rng = Choices(mode), random.Random(1)
    first = compile_compact(network, choices)
    total = sum(map(len, first.rules.values()))
    host = Host("new", "250", address=IPv4Interface("99.1.2.3/24"), port=999, mac="02:aa:00:00:00:01")
    for_host = changed(first, compile_compact(replace(network, hosts=(*network.hosts, host)), choices, first))
    counts, used = [], []
    for link in rng.sample(range(len(network.links)), CUTS):
        cut = replace(network, links=network.links[:link] + network.links[link + 1 :])
        counts.append(changed(first, compile_compact(cut, choices, first)))
        used.append(using(first, link))
    afresh = changed(first, compile_compact(cut, choices))
    print(
        f"  {mode}: {total} rules; a host changes {for_host}; cut links change {counts}, and were used by {used}"
    )
    print(
        f"  {mode}: median {statistics.median(counts)} for {statistics.median(used)}; the last afresh: {afresh}"
    )
    goals.at_most(f"{mode}, rules for a host / rules of an average host", for_host / (total / HOSTS), 3)
    goals.at_most(
        f"{mode}, share of the rules that a cut link changes", statistics.mean(counts) / total, 0.02
    )


def main() -> None:
    bare = Network.from_networkx(nx.barabasi_albert_graph(SWITCHES, 2, seed=1))
    hosts = tuple(Host(f"h{n}", str(n % SWITCHES)) for n in range(HOSTS))
    goals, network = Targets(), assign(replace(bare, hosts=hosts)).spelt_out()
    for mode in sys.argv[1:] or ("dcr", "hdlbr", "budget"):
        measure(network, mode, goals)
    goals.exit()


if __name__ == "__main__":
    main()
