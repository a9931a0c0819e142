"""A run that cannot fit is refused before it starts."""

from dataclasses import replace

import networkx as nx
import pytest

import oracle
from stackweave import Function, Link, Network, Node
from stackweave.paths.memory import TooLarge
from stackweave.simulation.experiment import prepare
from stackweave.simulation.settings import MULTILAYER, PROTOCOLS, Settings

from .cases import plain


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_the_estimate_of_messages_is_near_and_refuses_no_run_that_would_end(protocol):
    tunnels = replace(oracle.random_network(1, "unit", 20, ("a", "b"), hosts=0, density=0.3), max_stack=6)
    network = tunnels if protocol in MULTILAYER else plain(nx.barabasi_albert_graph(100, 2, seed=1))
    experiment = prepare(network, protocol, Settings())
    assert 0.1 < experiment.needs.messages / experiment.run().tally.messages < 2


@pytest.mark.parametrize("protocol", ["path-vector", "olsr", "dcr"])
def test_the_estimate_counts_churn(protocol):
    network = plain(nx.barabasi_albert_graph(20, 2, seed=1))
    experiment = prepare(network, protocol, Settings(churn=0.005, duration=600))
    assert 0.2 < experiment.needs.messages / experiment.run().tally.messages < 2
    with pytest.raises(TooLarge, match=r"for 600,000 ticks would send about .* lower --duration"):
        prepare(plain(nx.cycle_graph(300)), protocol, Settings(churn=0.005, duration=600_000))


@pytest.mark.parametrize("protocol", MULTILAYER)
@pytest.mark.parametrize("tunnels", [["a in a"], ["a in a", "a in b", "b in a"]])
def test_a_tall_stack(protocol, tunnels):
    functions = tuple(f for text in tunnels for f in Function.parse(f"tunnel {text}"))
    network = Network([Node(name, functions) for name in "xyz"], [Link("x", "y"), Link("y", "z")])
    with pytest.raises(TooLarge, match=r"with a stack of 1,000,000, with about .* GB.*lower --max-stack"):
        prepare(replace(network, max_stack=10**6), protocol, Settings())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--sizes 1000000 -p path-vector", "path-vector on 1,000,000 nodes, even in a tree, with about"),
        ("geant -p olsr --churn 1 --duration 1000000000", "lower --duration"),
    ],
)
def test_the_command_says_what_it_would_need(cli, arguments, message):
    outcome = cli("simulate", *arguments.split())
    assert (outcome.status, outcome.out) == (1, "")
    assert message in outcome.err
    assert "would need about" in outcome.err


def test_many_small_components_are_not_one_large_one():
    pairs = plain(nx.Graph((2 * n, 2 * n + 1) for n in range(5000)))
    assert prepare(pairs, "path-vector", Settings()).needs.messages == 20_000
