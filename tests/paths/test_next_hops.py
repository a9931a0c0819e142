"""Following next hops, one at a time, gives the very path that the engine reports."""

from dataclasses import replace

import numpy as np
import pytest

from oracle import random_network
from stackweave.paths.graph import NONE, build
from stackweave.paths.next_hops import NextHops
from stackweave.paths.wide_ints import unpack


def follow(hops, state, target):
    graph, arcs, exits = hops.graph, [], []
    while exits or state != target:
        if exits and state == graph.tail[exits[-1]]:
            arc = exits.pop()
        else:
            asked = state, 1 + len(exits), graph.tail[exits[-1]] if exits else target
            (arc,), (exit_,) = hops.toward(*(np.array([each]) for each in asked))
            exits += [exit_] * int(exit_ != NONE)
        arcs.append(arc)
        state = graph.head[arc]
    return arcs


@pytest.mark.parametrize(
    ("algorithm", "height"), [("tc", 2), ("tc", 5), ("tc", "unbounded"), ("sv", 4), ("fw", 3)]
)
def test_next_hops_follow_the_engines_paths(algorithm, height):
    tunnels = 0
    for seed in range(8):
        graph = build(replace(random_network(seed), max_stack=height), spare_sinks=True)
        hops = NextHops(graph, algorithm)
        solution, states = hops.solution(), np.arange(graph.size - len(graph.sinks))
        for end in range(graph.size):
            weights = unpack(solution.weights(states, np.full(len(states), end))).tolist()
            for start, weight in enumerate(weights):
                if start != end and weight != solution.scale.infinity:
                    arcs = solution.arcs(start, end, solution.scale.hops(weight)).tolist()
                    assert follow(hops, start, end) == arcs
                    tunnels += graph.rise[arcs].any()
    assert tunnels > 50
