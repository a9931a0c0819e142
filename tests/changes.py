"""Seeded sequences of changes to a network, with every port and address fixed as a controller keeps them."""

import os
import random
from dataclasses import dataclass, replace
from itertools import permutations

from oracle import random_network
from stackweave import Function, Host, Link, Network, Node
from stackweave.flows.policy import Policy
from stackweave.network.addressing import assign_wiring
from stackweave.network.drain import drain_switches
from stackweave.paths.queries.query import Constraints

MORE_SEEDS = int(os.environ.get("CHANGE_SEEDS", "1"))
"""Multiplies the number of sequences that the tests try."""


@dataclass(frozen=True)
class State:
    """`down` are the links whose ports are down. Others that the network lacks are only out of use."""

    network: Network
    policies: tuple = ()
    down: frozenset = frozenset()


def pinned(network):
    wiring = assign_wiring(network)
    links = [
        replace(k, ports=(a.port, b.port)) for k, (a, b) in zip(network.links, wiring.cables, strict=True)
    ]
    hosts = [replace(a.host, port=a.port, address=a.address, mac=a.mac) for a in wiring.hosts.values()]
    return replace(network, links=links, hosts=hosts)


def cabled(seed):
    """By turns a plain mesh, IP islands with tunnels and translators, and random functions."""
    rng = random.Random(seed)
    if seed % 3 == 2:
        network = random_network(seed, nodes=8, protocols=("ipv4", "mpls"), hosts=5, density=0.45)
        nodes = [replace(node, max_labels=rng.choice([1, 2, 3, 3])) for node in network.nodes]
        return pinned(replace(network, nodes=nodes, max_stack=3))
    roles = [["forward ipv4"]]
    if seed % 3:
        both = ["forward ipv4", "forward ipv6"]
        translator = [*both, "convert ipv4 to ipv6", "convert ipv6 to ipv4"]
        roles += [
            ["forward ipv6"],
            ["forward ipv6"],
            [*both, "tunnel ipv4 in ipv6"],
            [*both, "tunnel ipv4 in ipv6"],
        ]
        roles += [translator] * (seed % 2)
    nodes = [Node(f"n{n}", sum(map(Function.parse, rng.choice(roles)), ())) for n in range(8)]
    ends = [(n, (n + 1) % 8) for n in range(8)] + [rng.sample(range(8), 2) for _ in range(4)]
    links = [Link(f"n{a}", f"n{b}", rng.randint(1, 9)) for a, b in ends]
    places = [rng.choice(nodes) for _ in range(5)]
    hosts = [Host(f"h{n}", node.name, node.functions[0].takes) for n, node in enumerate(places)]
    return pinned(Network(nodes, links, hosts, max_stack=3))


def with_sids(seed):
    """Its states also drain switches."""
    return replace(cabled(seed), srgb=(16000, 23999))


def states(whole, seed, count):
    """Each differs from the one before by a failure, a repair, new costs, a drain, a host or a policy."""
    rng = random.Random(seed)
    costs, unused, down = [link.cost for link in whole.links], set(), set()
    drains = random.Random(seed)
    hosts, policies = {host.name for host in whole.hosts[1:]}, {}
    for _ in range(count):
        links = [replace(k, cost=costs[n]) for n, k in enumerate(whole.links) if n not in unused | down]
        network = replace(whole, links=links, hosts=[host for host in whole.hosts if host.name in hosts])
        if whole.srgb:
            network = drain_switches(network, drains.sample(list(whole.node_index), drains.randrange(2)))
        yield State(network, tuple(policies.values()), frozenset(down))
        link = rng.randrange(len(costs))
        match rng.choice(
            ["cut", "cut", "withdraw", "repair", "repair", "cost", "costs", "costs", "host", "policy"]
        ):
            case "cut":
                down.add(link)
            case "withdraw":
                unused.add(link)
            case "repair":
                down, unused = set(sorted(down)[1:]), set(sorted(unused)[1:])
            case "cost":
                costs[link] = rng.choice([1, 30])
            case "costs":
                costs = [rng.randint(1, 9) for _ in costs]
            case "host":
                hosts ^= {rng.choice(whole.hosts).name}
            case "policy" if len(hosts) > 1:
                ends = rng.choice(list(permutations(sorted(hosts), 2)))
                via = Constraints(via=rng.sample(list(whole.node_index), rng.randint(1, 2)))
                policies = dict(list(policies.items())[rng.randrange(2) :])
                policies[ends] = Policy("-".join(ends), *ends, "udp", 53, constraints=via)
