"""Networks that several files of path tests use."""

import random
import re
from dataclasses import replace
from itertools import pairwise

from oracle import random_network
from stackweave import Function, Link, Network, Node


def build(roles, links):
    """Nodes from their functions' spellings, and links such as `a-b` or, for one way only, `a>b`."""
    nodes = [
        Node(n, tuple(f for text in role.split(",") for f in Function.parse(text)))
        for n, role in roles.items()
    ]
    return Network(nodes, [Link(*re.split("[->]", text), directed=">" in text) for text in links.split()])


def measured(seed, nodes=7, **options):
    """A random network in which most links state a bandwidth, a delay, a reliability and an MTU."""
    rng, network = random.Random(seed), random_network(seed, nodes=nodes, **{"density": 0.3} | options)
    choices = {
        "bandwidth": [None, 10, 15, 20, 30],
        "delay": [None, 0.5, 1, 3],
        "reliability": [None, 0.5, 0.9, 0.99],
        "mtu": [None, 1484, 1500, 1500, 1530],
    }
    links = (
        replace(k, **{key: rng.choice(values) for key, values in choices.items()}) for k in network.links
    )
    return replace(network, links=tuple(links))


def figure_2_3(k):
    """The thesis's family: a ring of k nodes, one of which adds a layer, then k nodes that each remove one."""
    roles = {"s": "forward x"} | {f"u{i}": "forward x, forward y" for i in range(1, k)}
    roles |= {f"u{k}": "encap x in y, encap y in y"} | {f"v{i}": "decap y from y" for i in range(1, k)}
    roles |= {f"v{k}": "decap x from y", "d": "forward x"}
    order = list(roles)
    return build(roles, " ".join([*map(">".join, pairwise(order)), f"u{k}>u1"]))


def doubling(depth):
    """Level i calls level i - 1 twice, so the only path from `in{depth}` to `out{depth}` is astronomical."""
    roles, links = {"in0": "forward x", "out0": "decap a from x, decap b from x"}, ["in0>out0"]
    for i in range(1, depth + 1):
        roles |= {
            f"in{i}": "convert x to a",
            f"call{i}": "encap a in x, encap b in x",
            f"mid{i}": "convert a to b",
        }
        roles |= {f"end{i}": "convert b to x", f"out{i}": "decap a from x, decap b from x"}
        links += [f"in{i}>call{i}", f"call{i}>in{i - 1}", f"out{i - 1}>mid{i}", f"mid{i}>call{i}"]
        links += [f"out{i - 1}>end{i}", f"end{i}>out{i}"]
    return build(roles, " ".join(links))
