import random
from dataclasses import replace

import pytest

from oracle import best_walk
from path_networks import build, figure_2_3, measured
from stackweave import Constraints, Function, Query, explain, load
from stackweave.paths.queries import reach


def has_path(network, query, **changes):
    first = {(p,) for p in network.sends(query.source) if query.protocol in (None, p)}
    last = {(p,) for p in network.accepts(query.destination) if query.deliver in (None, p)}
    limits = vars(query.constraints) | changes
    return best_walk(network, query.source, query.destination, first, last, **limits) is not None


def single_fixes(network, query):
    """By trying every function on every node."""
    spellings = ("convert {} to {}", "encap {} in {}", "decap {} from {}")
    for text in (
        text.format(x, y) for text in spellings for x in network.protocols for y in network.protocols
    ):
        for node in network.nodes:
            gained = replace(node, functions=node.functions + Function.parse(text))
            if has_path(replace(network, nodes=[gained if n is node else n for n in network.nodes]), query):
                yield node.name, str(gained.functions[-1])


@pytest.mark.parametrize("limits", [{}, {"via": ["n1"]}, {"avoid_nodes": ["n2"], "bandwidth": 15}])
def test_the_remedies_are_all_those_that_work(limits):
    fixed = 0
    for seed in range(14):
        rng, network = random.Random(seed), measured(seed, nodes=6, protocols=("a", "b"), hosts=2)
        for _ in range(5):
            ends = rng.sample([*network.node_index, *network.hosts_by_name], 2)
            protocols = rng.choices([None, "a", "b"], k=2)
            query = Query(*ends, *protocols, constraints=Constraints(max_stack=rng.randint(1, 3), **limits))
            why = explain(network, query)
            assert (why is None) == has_path(network, query)
            if why:
                assert why.complete
                assert {(fix.node, str(fix.function)) for fix in why.fixes} == set(
                    single_fixes(network, query)
                )
                least = next((h for h in range(1, 8) if has_path(network, query, max_stack=h)), None)
                assert (why.taller_helps, why.taller_stack) == (least is not None, least)
                fixed += bool(why.fixes)
    assert fixed >= 10


def test_how_far_the_packet_gets():
    why = explain(load("nested"), Query("h1", "h2", constraints=Constraints(max_stack=2)))
    assert (why.reached, why.stack, why.links_left, why.taller_stack) == ("rim1", ("ipv4", "ipv6"), 3, 3)


def test_a_packet_that_its_last_node_cannot_take():
    why = explain(build({"a": "forward x", "b": "forward x", "c": "forward y"}, "a-b b-c"), Query("a", "c"))
    assert (why.reached, why.stack, why.links_left) == ("c", ("x",), 0)
    assert {("b", "convert x to y"), ("c", "forward x")} < {(f.node, str(f.function)) for f in why.fixes}


def test_ends_that_no_links_join():
    why = explain(build(dict.fromkeys("abc", "forward x"), "a-b c>b"), Query("a", "c"))
    assert (why.reached, why.links_left, why.fixes, why.taller_stack) == ("b", None, (), None)


def test_a_function_that_the_path_must_use_several_times():
    network = figure_2_3(4)
    nodes = [replace(n, functions=n.functions[:1]) if n.name == "u4" else n for n in network.nodes]
    why = explain(replace(network, nodes=nodes), Query("s", "d"))
    assert ("u4", "encap y in y") in {(fix.node, str(fix.function)) for fix in why.fixes}


def test_the_least_height_that_would_do():
    assert explain(figure_2_3(20), Query("s", "d")).taller_stack == 21


def test_the_constraint_at_fault_is_named():
    why = explain(
        load("loop"), Query("h1", "h2", constraints=Constraints(avoid_nodes=["spur"], via=["core"]))
    )
    assert why.constraints == ("avoid_nodes",)


def test_an_explanation_that_left_stacks_out_says_so(monkeypatch):
    monkeypatch.setattr(reach, "MOST_STEPS", 1)
    why = explain(load("nested"), Query("h1", "h2", constraints=Constraints(max_stack=2)))
    assert (why.complete, why.reached) == (False, "west")
