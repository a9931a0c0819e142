"""Seeded networks for the native wire, and a reader of frames that shares no code with the product."""

import random
from dataclasses import replace
from itertools import pairwise, permutations

from oracle import random_network
from stackweave import Function, Host, Link, Network, Node
from stackweave.flows.choices import Choices
from stackweave.flows.modes import compile_network
from stackweave.flows.verify import exits

NATIVE = Choices(wire="native")
IP, OTHERS = ("ipv4", "ipv6"), ("mpls", "vlan", "ethernet")


def compiled(network, policies=()):
    return compile_network(network, NATIVE, policies)


def node(name, *functions):
    return Node(name, tuple(each for text in functions for each in Function.parse(text)))


def nesting(stack, middle=None):
    """A line of switches that builds `stack`, forwards it or converts its top to `middle`, and takes it apart."""
    other = (*stack[:-1], middle or stack[-1])
    ups, downs = ([[f"tunnel {x} in {y}"] for x, y in pairwise(each)] for each in (stack, other))
    roles = [
        *ups,
        [f"convert {stack[-1]} to {other[-1]}", f"convert {other[-1]} to {stack[-1]}"],
        *downs[::-1],
    ]
    names = [f"n{number}" for number in range(len(roles))]
    return Network(
        [node(name, *dict.fromkeys(role)) for name, role in zip(names, roles, strict=True)],
        [Link(a, b) for a, b in pairwise(names)],
        [Host("a", names[0], stack[0]), Host("b", names[-1], stack[0])],
        max_stack=len(stack),
    )


def one_way(stack, middle=None):
    """Like `nesting`, but no switch has a choice, so repeated protocols nest as deep as they are asked to."""
    other = (*stack[:-1], middle or stack[-1])
    roles = [f"encap {x} in {y}" for x, y in pairwise(stack)] + [f"convert {stack[-1]} to {other[-1]}"]
    roles += [f"decap {x} from {y}" for x, y in pairwise(other)][::-1]
    names = [f"n{number}" for number in range(len(roles))]
    return Network(
        list(map(node, names, roles)),
        [Link(a, b, directed=True) for a, b in pairwise(names)],
        [Host("a", names[0], stack[0]), Host("b", names[-1], stack[0])],
        max_stack=len(stack),
    )


def random_nesting(seed):
    rng = random.Random(seed)
    stack = rng.choice(IP * 2 + OTHERS), *rng.choices(IP + OTHERS, k=rng.randint(2, 5))
    return one_way(stack, rng.choice(IP if stack[-1] in IP else OTHERS))


def mesh(seed):
    """Dense enough for backups, with paths that turn back and conversions at every height."""
    rng = random.Random(seed)
    protocols = (*IP, rng.choice(OTHERS)) if seed % 2 else (rng.choice(IP), *rng.sample(OTHERS, 2))
    network = random_network(seed, nodes=9, protocols=protocols, hosts=6, density=0.3)
    more = random_network(seed + 1000, nodes=9, protocols=protocols, hosts=0).links[:5]
    return replace(network, links=network.links + more)


def side_by_side(networks):
    """One network of these unconnected ones, so that one Open vSwitch runs them all."""
    nodes, links, hosts = [], [], []
    for number, network in enumerate(networks):
        nodes += [replace(n, name=f"p{number}{n.name}") for n in network.nodes]
        links += [
            replace(k, source=f"p{number}{k.source}", target=f"p{number}{k.target}") for k in network.links
        ]
        hosts += [replace(h, name=f"p{number}{h.name}", at=f"p{number}{h.at}") for h in network.hosts]
    return Network(nodes, links, hosts, IP + OTHERS, max(network.max_stack for network in networks))


def routed_pairs(program):
    hosts = permutations(program.wiring.hosts.values(), 2)
    return [(a, b, path) for a, b in hosts if (path := program.router.path(a.host.name, b.host.name))]


def translated(trace):
    return len({crossing.packet.core.ip_type for crossing in trace.crossings}) > 1 or any(
        rule.note == "translated" for _, rule in trace.rules
    )


_KINDS = {0x0800: "ipv4", 0x86DD: "ipv6", 0x8847: "mpls", 0x8100: "vlan", 0x894F: "nsh", 0x6558: "ethernet"}


def dissect(frame):
    """The headers inside the link's Ethernet, outermost last, and what follows the innermost; or None."""
    chain, kind = [], "ethernet"
    while kind:
        chain.append(kind)
        if kind in ("ethernet", "vlan", "gre"):
            length = 14 if kind == "ethernet" else 4
            kind, frame = _KINDS.get(int.from_bytes(frame[length - 2 : length])), frame[length:]
        elif kind == "mpls":
            kind = {0: "nsh", 4: "ipv4", 6: "ipv6"}[frame[4] >> 4] if frame[2] & 1 else "mpls"
            frame = frame[4:]
        elif kind == "nsh":
            kind, frame = {3: "ethernet"}[frame[3]], frame[4 * (frame[1] & 63) :]
        else:
            if kind == "ipv4":
                assert sum(int.from_bytes(frame[at : at + 2]) for at in range(0, 20, 2)) % 0xFFFF == 0
                protocol, length, frame = frame[9], int.from_bytes(frame[2:4]) - 20, frame[20:]
            else:
                protocol, length, frame = frame[6], int.from_bytes(frame[4:6]), frame[40:]
            assert length == len(frame)
            if protocol != 47:
                return chain[:0:-1], frame
            kind = "gre"
    return None


def assert_headers_are_the_stack(program, path, frames, payload):
    """Every link of the path, and no other, carried `payload` once, under the headers that the path reports."""
    seen = [(plug, parts[0]) for plug, f in frames if (parts := dissect(f)) and parts[1][8:] == payload]
    hops = program.router.answer(path.nodes[0], path.nodes[-1])["hops"][1:]
    assert sorted(seen, key=str) == sorted(
        zip(exits(program.wiring, path), (hop["headers"] for hop in hops), strict=True), key=str
    )
    for hop in hops[:-1]:
        layers = [name for name in hop["stack"] if name != "ethernet"]
        payload_only = ["ipv4"] * (hop["stack"][0] not in IP)
        assert [h for h in hop["headers"] if h not in ("gre", "nsh", "ethernet")] == payload_only + layers
        assert hop["headers"].count("nsh") >= hop["stack"].count("ethernet")
        assert hop["shim"] == ("nsh" in hop["headers"])
