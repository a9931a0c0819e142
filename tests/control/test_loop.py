"""The loop's decisions, on simulated switches and a simulated clock."""

import gc
import random
from concurrent.futures import Future
from dataclasses import replace
from functools import partial

import pytest

from control.rig import RING, network, ring
from control.simulated import Simulation
from stackweave.control.intent.editor import EditFailed, EditRequested
from stackweave.control.intent.edits import DeletePolicy, PutPolicy, ReplaceNetwork
from stackweave.control.intent.policies import PolicyEntry
from stackweave.control.intent.store import Store, StoreError
from stackweave.flows.choices import Choices
from stackweave.flows.modes import compile_network
from stackweave.flows.tables import Tables
from stackweave.lab.emulated import EmulatedNetwork
from stackweave.network.addressing import assign_wiring
from stackweave.openflow import decoding
from testbed import TRANSIT

DETOUR = PutPolicy(PolicyEntry(name="detour", source="h1", destination="h2", via=["d"]))


@pytest.fixture
def sim():
    return Simulation(network()).connect().converge()


def held(sim):
    """What the switches hold, decoded from the messages that they were sent."""

    def entry(flow_mod):
        head = len(flow_mod), flow_mod[24], 0, 0, int.from_bytes(flow_mod[30:32]), *[0] * 6
        return decoding.FLOW_STATS.pack(*head) + flow_mod[48:]

    return {
        name: Tables.of(
            [decoding.rule(entry(message)) for message in switch.rules.values()],
            [decoding.group(message[8:]) for message in switch.groups.values()],
        )
        for name, switch in sim.network.switches.items()
    }


def fresh(sim, document=RING, down=()):
    whole, cables = network(document), sim.network.wiring.cables
    links = [replace(k, ports=(a.port, b.port)) for k, (a, b) in zip(whole.links, cables, strict=True)]
    left = replace(whole, links=[link for index, link in enumerate(links) if index not in down])
    return dict(compile_network(left).tables)


def break_computation(sim, monkeypatch):
    def fail(inputs):
        raise MemoryError

    monkeypatch.setattr(sim.stages, "targets", fail)


def test_a_failed_computation_is_retried_and_the_last_good_rules_are_served(sim, monkeypatch):
    good = held(sim)
    break_computation(sim, monkeypatch)
    sim.network.set_link(0, False)
    sim.run(5)
    assert "MemoryError" in sim.snapshot.errors()[0] and not sim.snapshot.converged

    sim.disconnect("d")
    for name in "de":
        sim.network.switches[name].rules.clear()
    sim.connect("d").run(5)
    assert held(sim) == good

    monkeypatch.undo()
    assert held(sim.converge()) == fresh(sim, down=[0]) != good
    assert sim.snapshot.errors() == []


def test_an_edit_that_cannot_be_computed_or_stored_says_so_and_changes_nothing(monkeypatch):
    store = Store()
    sim = Simulation(network(), store=store).connect().converge()
    sim.edit(DETOUR)
    before = held(sim)
    assert before != fresh(sim)

    def full(name):
        raise StoreError("the disk is full")

    break_computation(sim, monkeypatch)
    with pytest.raises(EditFailed, match="nothing was changed"):
        sim.edit(DeletePolicy("detour"))
    monkeypatch.undo()
    sim.bugs.clear()
    monkeypatch.setattr(store, "delete_policy", full)
    with pytest.raises(StoreError):
        sim.edit(DeletePolicy("detour"))
    assert held(sim.converge()) == before
    assert list(sim.snapshot.intent.policies) == list(store.policies()) == ["detour"]

    monkeypatch.undo()
    sim.edit(DeletePolicy("detour"))
    assert held(sim) == fresh(sim) and not store.policies()


def test_the_loop_goes_on_while_a_computation_runs(sim):
    sim.working = False
    sim.network.set_link(0, False)
    sim.run(1)
    sim.network.set_link(2, False)
    sim.run(30)
    assert [live.state for live in sim.snapshot.cabling] == ["down", "up", "down", "up", "up"]
    assert len(sim.snapshot.switches.named) == 5 and not sim.snapshot.converged
    sim.working = True
    assert held(sim.converge()) == fresh(sim, down=[0, 2])


def test_a_stalled_switch_holds_up_nobody_and_is_dropped_in_the_end(sim):
    sim.cords["b"].stalled, start = True, sim.now
    sim.edit(ReplaceNetwork(network(ring(ab=9))))
    sim.until(lambda: "b" not in sim.snapshot.switches.named)
    assert 14 < sim.now - start < 17
    assert held(sim.connect("b").converge()) == fresh(sim, ring(ab=9))


@pytest.mark.parametrize("cause", ["a full table", "a refused group"])
def test_backups_return_once_the_cause_has_gone(cause):
    sim = Simulation(network())
    switch, whole = sim.network.switches["d" if cause == "a full table" else "a"], fresh(sim)
    if cause == "a full table":
        switch.room = {TRANSIT: whole["d"].sizes[TRANSIT] - 1}
    else:
        switch.takes_groups = False
    sim.connect().run(35)
    assert not sim.network.switches["a"].groups and sim.converge().snapshot.targets.notes
    switch.room, switch.takes_groups = {}, True
    sim.run(15)
    assert held(sim.converge()) == whole and not sim.snapshot.targets.notes


def test_a_new_controller_sends_nothing_to_switches_that_hold_their_rules(sim):
    """Its first rules assume that every link works. However slow it is to correct them, they stay unsent."""
    sim.network.set_link(1, False)
    sim.converge()
    for seed in range(40):
        chance = random.Random(seed)
        job_seconds = partial(chance.choice, [0, 0.001, 0.03, 0.3, 2])
        second = Simulation(network(), switches=sim.network, job_seconds=job_seconds)
        for name in chance.sample("abcde", 5):
            second.connect(name).run(job_seconds())
        assert not second.converge().snapshot.totals.get("rules_sent"), seed


def on_other_ports():
    """The ring's switches, with no cable on the ports that are assigned to it."""
    real = ring()
    for number, link in enumerate(real["links"]):
        link["ports"] = [20 + number, 30 + number]
    return EmulatedNetwork(assign_wiring(network(real)))


def test_a_new_controller_waits_for_a_switch_whose_cables_are_on_other_ports_than_expected():
    first = Simulation(network(), switches=on_other_ports()).connect().converge()
    second = Simulation(network(), switches=first.network).connect(*"abde")
    second.run(8)
    assert not second.connect("c").converge().snapshot.totals.get("rules_sent")


def test_a_link_that_is_found_during_an_edit_keeps_its_ports():
    (switches := on_other_ports()).set_link(0, False)
    sim = Simulation(network(), switches=switches).connect().converge()
    sim.working = False
    sim.post(EditRequested(ReplaceNetwork(network(RING | {"hosts": {"h1": {"at": "a"}}})), Future()))
    for up in (True, False):
        switches.set_link(0, up)
        sim.run(2)
        sim.working = True
        sim.converge()
    assert [live.state for live in sim.snapshot.cabling] == ["down", *["up"] * 4]


@pytest.mark.parametrize("seed", range(6))
def test_after_any_events_at_any_moment_the_switches_hold_a_fresh_computation(sim, seed):
    chance, document, down = random.Random(seed), ring(), set()
    for event in chance.choices(["link", "link", "reload", "wipe", "reconnect", "stall", "worker"], k=40):
        index, name = chance.randrange(5), chance.choice("abcde")
        if event == "link":
            down ^= {index}
            sim.network.set_link(index, index not in down)
        elif event == "reload":
            document["links"][index]["cost"], sim.working = chance.randint(1, 5), True
            sim.edit(ReplaceNetwork(network(document)))
        elif event == "wipe":
            sim.network.switches[name].groups.clear()
        elif event == "reconnect":
            sim.disconnect(name)
            sim.connect(name)
        elif event == "stall":
            sim.cords[name].stalled ^= True
        else:
            sim.working ^= True
        sim.run(chance.choice([0, 0.001, 0.02, 0.3, 3]))
    sim.working = True
    for name, cord in list(sim.cords.items()):
        cord.stalled = False
        if not cord.open:
            sim.connect(name)
    sim.run(5)
    assert held(sim.converge()) == fresh(sim, document, down)


@pytest.mark.parametrize(
    "choices", [Choices(), Choices(wire="native"), Choices("dcr")], ids=["labels", "native", "dcr"]
)
def test_a_flap_leaves_nothing_that_only_the_garbage_collector_can_free(choices):
    """A cycle would hold the arrays of every old computation, since full collections are rare."""
    sim = Simulation(network(), choices).connect().converge()

    def flap():
        for up in (False, True):
            sim.network.set_link(0, up)
            sim.converge()

    flap()
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        flap()
        gc.collect()
        kinds = {type(each) for each in gc.garbage}
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
    assert not [kind for kind in kinds if kind.__module__.startswith("stackweave")]


def test_a_switch_that_is_slow_to_take_its_first_rules_is_not_routed_around():
    sim = Simulation(network()).connect()
    sim.until(lambda: getattr(sim.state.switches.named.get("b"), "busy", False))
    sim.cords["b"].stalled = True
    sim.run(8)
    sim.cords["b"].stalled = False
    totals = sim.converge().snapshot.totals
    assert totals["rules_sent"] == sum(len(own.rules) + len(own.groups) for own in fresh(sim).values())
