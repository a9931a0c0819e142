"""`correct` comes out false when the tables are wrong."""

import networkx as nx
import pytest

from stackweave import load
from stackweave.simulation.experiment import prepare, simulate
from stackweave.simulation.protocols.deco import Status
from stackweave.simulation.protocols.path_vector import Update
from stackweave.simulation.settings import Failure, Settings

from .cases import plain


def problem_after(spoil, network, protocol, **settings):
    """`spoil` gets the converged nodes by name."""
    experiment = prepare(network, protocol, Settings(**settings))
    outcome = experiment.run()
    assert experiment.report(outcome)["correct"]
    spoil(dict(zip(experiment.topology.names, outcome.nodes, strict=True)))
    report = experiment.report(outcome)
    assert not report["correct"]
    return report["problem"]


@pytest.mark.parametrize(
    ("source", "via", "fault"),
    [("2", "3", "costs more"), ("1", "2", "loops"), ("2", "4", "is dropped")],
)
def test_a_wrong_next_hop(source, via, fault):
    def spoil(nodes):
        nodes[source].best[nodes["0"].me] = Update(nodes["0"].me, 0, (nodes[source].me, nodes[via].me))

    assert f"to 0 {fault}" in problem_after(spoil, plain(nx.cycle_graph(5)), "path-vector")


@pytest.mark.parametrize("protocol", ["dcr", "dcr7", "lo", "hdlbr", "cluster"])
def test_empty_directories(protocol):
    def spoil(nodes):
        for node in nodes.values():
            node.directory.clear()

    assert "is dropped" in problem_after(spoil, plain(nx.cycle_graph(20)), protocol)


@pytest.mark.parametrize("fault", ["is missing", "costs", "no feasible path"])
def test_a_wrong_row_of_stack_vector(fault):
    def spoil(nodes):
        table, key = next(
            (n.table, k)
            for n in nodes.values()
            for k in n.table
            if len(k.stack) == 1 and k.destination != n.me
        )
        if fault == "is missing":
            del table[key]
        elif fault == "costs":
            table[key] = table[key]._replace(weight=2 * table[key].weight)
        else:
            table[key._replace(delivered="x25")] = table[key]

    assert fault in problem_after(spoil, load("4in6"), "stack-vector")


def test_a_node_that_does_not_know_that_it_is_cut_off():
    def spoil(nodes):
        nodes["2"].state = nodes["2"].state._replace(status=Status.ERROR)

    problem = problem_after(spoil, plain(nx.path_graph(3)), "deco", fail=(Failure("0", "1"),))
    assert problem == "2 has the status error, not isolated"


def test_a_route_that_outlives_its_path():
    def spoil(nodes):
        nodes["2"].parent = nodes["1"].me

    problem = problem_after(spoil, plain(nx.path_graph(3)), "distance-vector", fail=(Failure("0", "1"),))
    assert problem == "a packet from 2 to 0 has a route, but no path"


def test_relays_that_do_not_dominate():
    def spoil(nodes):
        for node in nodes.values():
            node.chosen_by.clear()

    assert "dominating set" in problem_after(spoil, plain(nx.path_graph(9)), "olsr")


def test_an_infinity_below_the_diameter():
    report = simulate(plain(nx.path_graph(20)), "distance-vector", Settings(infinity=16))
    assert (report["correct"], report["pairs"], report["delivered"]) == (False, 19, 15)
