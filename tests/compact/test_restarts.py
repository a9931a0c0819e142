"""A controller's colours and landmarks outlive it, on the simulated loop."""

import json
import random
from dataclasses import replace

import pytest

from compact.cases import numbered, scale_free, with_hosts
from compact.test_changes import losses, weighted
from control.simulated import Simulation
from stackweave.control.intent.edits import ReplaceNetwork
from stackweave.control.intent.memory import Recalled
from stackweave.control.intent.store import Store
from stackweave.control.role import Elected
from stackweave.flows.choices import Choices
from stackweave.flows.compact.anchoring import Anchoring
from stackweave.flows.modes import Compiler, compile_network
from stackweave.lab.emulated import EmulatedNetwork
from stackweave.network.addressing import assign_wiring
from standby.simulated import member

GROWN = numbered(with_hosts(scale_free(12), 12))
BEGUN = replace(GROWN, links=GROWN.links[:-3], hosts=GROWN.hosts[:8])
"""A fresh choice for it differs from that for GROWN."""
DCR = Choices("dcr", colours=2, landmarks=3)


def versions(program):
    return {anchors.version for anchors in program.anchoring.anchors}


def routes(program):
    hosts = program.network.hosts
    return [program.router.path(a.name, b.name).nodes for a in hosts for b in hosts if a is not b]


def grow(sim):
    sim.edit(ReplaceNetwork(GROWN))
    for index in (1, 2, 3):
        sim.network.set_link(len(GROWN.links) - index, True)
    sim.converge().run(1)
    assert versions(sim.snapshot.program) != versions(compile_network(GROWN, DCR))
    return sim


def switches():
    """Those of GROWN, with the links that BEGUN lacks down."""
    network = EmulatedNetwork(assign_wiring(GROWN))
    for index in (1, 2, 3):
        network.set_link(len(GROWN.links) - index, False)
    return network


@pytest.mark.parametrize("scheme", ["dcr", "hdlbr", "budget", "auto"])
def test_a_stored_anchoring_gives_the_routes_of_the_program_that_it_came_from(scheme):
    begun, grown = (
        replace(each, nodes=[replace(n, max_flows=70) for n in each.nodes]) for each in (BEGUN, GROWN)
    )
    compiler = Compiler(choices := Choices(scheme))
    compiler.compile(begun)
    live = compiler.compile(grown)
    stored = Anchoring.of(json.loads(json.dumps(live.anchoring.document, sort_keys=True)))
    resumed = Compiler(choices).compile(grown, (), stored)
    assert (versions(resumed), routes(resumed)) == (versions(live), routes(live))
    assert resumed.anchoring.document == live.anchoring.document


def test_a_restart_keeps_the_routes():
    first = grow(Simulation(BEGUN, DCR, store := Store(), switches()).connect().converge())
    second = Simulation(GROWN, DCR, store, first.network).connect().converge()
    assert routes(second.snapshot.program) == routes(first.snapshot.program)
    assert versions(second.snapshot.program) == versions(first.snapshot.program)


@pytest.mark.parametrize("seed", [0, 2])
def test_a_restart_on_changed_links_loses_no_packet(seed):
    network, choices, chance = weighted(seed), Choices("dcr", protect=False), random.Random(seed)
    links = [replace(k, cost=chance.choice([1, 9])) if chance.random() < 0.25 else k for k in network.links]
    old = compile_network(network, choices)
    new = Compiler(choices).compile(replace(network, links=links), (), old.anchoring)
    read_back = {name: tuple(replace(rule, stage=0) for rule in own) for name, own in old.rules.items()}
    assert losses(replace(old, rules=read_back), new) == 0


def test_a_restart_with_a_link_down_keeps_its_version():
    first = Simulation(GROWN, DCR, store := Store(), switches()).connect().converge()
    first.run(1)
    second = Simulation(GROWN, DCR, store, first.network).connect().converge()
    assert versions(second.snapshot.program) == versions(first.snapshot.program)


def test_a_standby_follows_the_active_controller():
    active = member(BEGUN, store := Store(), switches(), DCR)
    standby = member(GROWN, store, active.network, DCR)
    standby.run(1)
    active.post(Elected(7))
    grow(active.connect().converge())
    assert versions(standby.snapshot.program) != versions(active.snapshot.program)
    standby.post(Recalled("anchors"))
    standby.run(1)
    assert routes(standby.snapshot.program) == routes(active.snapshot.program)


def test_other_options_choose_afresh_and_avoid_the_stored_version():
    other = replace(DCR, landmarks=5)
    (collision,) = versions(compile_network(GROWN, other))
    stored = compile_network(GROWN, DCR).anchoring
    stored = replace(stored, anchors=(replace(stored.anchors[0], version=collision),))
    program = Compiler(other).compile(GROWN, (), stored)
    assert program.anchoring.options.landmarks == 5 and collision not in versions(program)


@pytest.mark.parametrize(
    "damage", [lambda text: text.replace('"label": [', '"label": [99, '), lambda text: "[1]"]
)
def test_damaged_anchors_are_reported_and_chosen_afresh(damage):
    Simulation(GROWN, DCR, store := Store()).connect().converge().run(1)
    key = "facts/learnt/anchors/all"
    sim = Simulation(GROWN, DCR, Store({key: damage(store.texts[key])})).connect().converge()
    assert any("chosen afresh" in each.text for each in sim.log)


def test_a_dry_run_does_not_change_later_rules():
    sim = Simulation(GROWN, DCR).connect().converge()
    before, limited = versions(sim.snapshot.program), [replace(node, max_flows=500) for node in GROWN.nodes]
    assert sim.edit(ReplaceNetwork(replace(GROWN, nodes=limited), dry_run=True)).rules["removed"]
    sim.network.set_link(len(GROWN.links) - 1, False)
    assert versions(sim.converge().snapshot.program) == before
