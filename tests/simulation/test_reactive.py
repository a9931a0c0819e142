"""Routing on demand, and the networks that keep changing on which it meets `olsr`."""

from dataclasses import replace

import networkx as nx
import pytest

from stackweave.simulation import churn, engine
from stackweave.simulation.experiment import prepare, simulate
from stackweave.simulation.process import Parameters
from stackweave.simulation.protocols.reactive import Reactive
from stackweave.simulation.settings import Settings

from .cases import plain, random_experiment, surviving_graph, walk


def run_on(graph, flows, cuts=()):
    nodes = [Reactive(me, dict.fromkeys(graph[me], 1), Parameters(max_hops=len(graph))) for me in graph]
    return nodes, engine.run(nodes, cuts, flows, max_messages=10_000)


@pytest.mark.parametrize("changing", [False, True])
def test_every_flow_that_has_a_path_is_delivered(changing):
    for seed in range(150):
        experiment = random_experiment("reactive", seed, changing)
        outcome, graph = experiment.run(), surviving_graph(experiment)
        flows = [(flow.source, flow.destination) for flow in experiment.flows if flow.stop is None]
        arrived = [walk(outcome.nodes, graph, *ends) is not None for ends in flows]
        assert arrived == [nx.has_path(graph, *ends) for ends in flows], seed
        report = experiment.report(outcome)
        assert (report["correct"], report["delivered"], report["flows"]) == (True, sum(arrived), len(flows))


@pytest.mark.parametrize(
    ("distance", "floods", "requests"), [(1, 1, 1), (3, 2, 1 + 3), (4, 3, 1 + 3 + 4), (9, 4, 1 + 3 + 5 + 9)]
)
def test_the_ring_expands_only_as_far_as_it_must(distance, floods, requests):
    nodes, tally = run_on(nx.path_graph(12), [engine.Flow(0, distance)])
    assert (nodes[0].floods, tally.messages) == (floods, requests + distance)


def test_only_a_break_on_an_active_route_costs_anything():
    ring, flow = nx.cycle_graph(7), engine.Flow(0, 2)
    assert run_on(ring, [flow], [engine.Cut((3, 4))])[1].repair.messages == 0
    nodes, _ = run_on(ring, [flow], [engine.Cut((1, 2), downtime=90)])
    assert (nodes[0].searches, nodes[0].routes[2]) == (2, (0, 6, 5, 4, 3, 2))
    nodes, tally = run_on(ring, [replace(flow, stop=1)], [engine.Cut((1, 2), delay=5)])
    assert (nodes[0].routes, tally.repair.messages) == ({}, 1)


def test_a_flow_without_its_route_is_not_correct():
    experiment = prepare(plain(nx.cycle_graph(6)), "reactive", Settings())
    outcome, flow = experiment.run(), experiment.flows[0]
    del outcome.nodes[flow.source].routes[flow.destination]
    assert "is dropped" in experiment.report(outcome)["problem"]


def test_links_break_at_their_rate_and_flows_keep_their_number():
    settings = Settings(churn=0.01, downtime=24, duration=50_000, flows=7)
    assert len(churn.breaks([(0, 1), (1, 2)], settings)) == pytest.approx(2 * 50_000 / 124, rel=0.1)
    flows = churn.traffic(5, settings)
    assert len(flows) == pytest.approx(7 * 50_000 / 500, rel=0.15)
    for tick in (0, 1234, 49_999):
        active = [f for f in flows if (f.start or 0) <= tick < (f.stop or 50_000)]
        assert len({(f.source, f.destination) for f in active}) == len(active) == 7


def test_no_traffic_no_messages():
    assert simulate(plain(nx.cycle_graph(6)), "reactive", Settings(flows=0, churn=0.1))["messages"] == 0


def test_reactive_beats_olsr_with_few_flows_and_many_changes(cli, tmp_path):
    plot = tmp_path / "churn.svg"
    line = "simulate --sizes 30 -p reactive,olsr --churn 0,0.002 --flows 1,200 --duration 500 -j 1"
    arguments = line.split()
    calm, changing = cli(*arguments, "--json", "--plot", plot).json["break_even"]
    assert (calm["cheaper"], calm["flows"], changing["cheaper"]) == ("olsr", None, None)
    assert 1 < changing["flows"] < 200
    assert f">{changing['flows']:.0f} flows<" in plot.read_text()
    assert (
        f"churn 0.002: reactive sends less than olsr up to about {changing['flows']:.0f}"
        in cli(*arguments).out
    )


def test_a_scripted_link_returns(cli):
    arguments = "simulate", "topohub:topozoo/Geant2012", "-p", "link-state", "--json", "--fail"
    assert cli(*arguments, "IT,MT@3").json["delivered"] == 36 * 35
    report = cli(*arguments, "IT,MT@3-40").json
    assert (report["delivered"], report["failures"][0]["downtime"]) == (37 * 36, 37)
