"""The loop in a group, on switches in memory. Each switch has one connection, and keeps its role."""

import struct

from control.rig import network
from control.simulated import Simulation
from stackweave.control.intent.store import Store
from stackweave.control.role import Elected
from stackweave.lab.emulated import EXPERIMENTER, FLOW_MOD, GROUP_MOD, PACKET_OUT

ROLE, EQUAL, MASTER, SLAVE = 24, 1, 2, 3
STALE, IS_SLAVE = (11, 0), (1, 10)


def with_roles(switch, refuses=lambda message: None):
    answer, commit, switch.generation, switch.refused = switch._answer, switch._commit, -1, 0

    def with_role(message):
        if message[1] == ROLE:
            role, generation = struct.unpack_from("!I4xq", message, 8)
            if role in (MASTER, SLAVE) and generation < switch.generation:
                return switch._refuse(message, STALE)
            switch.role = role or switch.role
            switch.generation = generation if role in (MASTER, SLAVE) else switch.generation
            return switch._send(
                ROLE + 1, int.from_bytes(message[4:8]), struct.pack("!I4xq", switch.role, switch.generation)
            )
        if switch.role == SLAVE and message[1] in (PACKET_OUT, FLOW_MOD, GROUP_MOD, EXPERIMENTER):
            return switch._refuse(message, IS_SLAVE)
        return answer(message)

    def choosy(messages):
        for message in messages:
            if error := refuses(message):
                switch.refused += 1
                return switch._refuse(message, error)
        return commit(messages)

    switch._answer, switch._commit = with_role, choosy


def member(store=None, switches=None):
    store = store or Store()
    store.shared = True
    sim = Simulation(network(), store=store, switches=switches)
    for switch in sim.network.switches.values():
        switch.role = EQUAL
        if not switches:
            with_roles(switch)
    return sim


def kinds(sim):
    return {problem.kind for problem in sim.snapshot.problems}


def test_an_election_during_a_request_to_be_a_slave_leaves_the_controller_master():
    sim = member().connect()
    sim.post(Elected(7))
    sim.converge()
    assert {(switch.role, switch.generation) for switch in sim.network.switches.values()} == {(MASTER, 7)}
    assert not [each.text for each in sim.log if "SLAVE" in each.text or "silent" in each.text]


def test_a_standby_leaves_empty_switches_empty():
    sim = member().connect()
    sim.run(20)
    assert not sim.bugs and not sim.snapshot.converged
    assert {(switch.role, len(switch.rules)) for switch in sim.network.switches.values()} == {(SLAVE, 0)}


def test_a_switch_with_another_master_or_no_roles_is_reported_and_left_alone():
    sim = member()
    taken, plain = sim.network.switches["b"], sim.network.switches["d"]
    taken.generation = 99
    del plain._answer
    sim.post(Elected(7))
    sim.connect().run(20)
    found = {
        problem.place: problem.message for problem in sim.snapshot.problems if problem.kind == "not-master"
    }
    assert found.keys() == {"b", "d"} and "99" in found["b"] and "refuses OpenFlow's roles" in found["d"]
    assert not taken.rules and not plain.rules and sim.network.switches["a"].rules
    assert (taken.role, sim.snapshot.outranked_by) == (SLAVE, 99) and not sim.bugs


def test_a_takeover_inherits_what_refusals_have_shown():
    first = member(store := Store())
    lesser = first.network.switches["b"]
    # OFPFMFC_BAD_TABLE_ID for the tables above 1.
    with_roles(lesser, lambda message: (5, 2) if message[1] == FLOW_MOD and message[24] > 1 else None)
    first.post(Elected(7))
    first.connect().converge().run(1)
    assert (refused := lesser.refused) and "tables" in first.snapshot.switches.named["b"].limits.learnt

    second = member(store, first.network).connect().converge()
    second.post(Elected(8))
    second.converge().run(5)
    assert lesser.role == MASTER and lesser.refused == refused
    assert not second.snapshot.totals.get("rules_sent") and not kinds(second)


def test_what_cannot_be_stored_is_reported_and_tried_again(monkeypatch):
    sim = member(store := Store())

    def fail(changes):
        raise OSError("no etcd")

    monkeypatch.setattr(store, "_persist", fail)
    sim.post(Elected(7))
    sim.connect().converge().run(5)
    assert kinds(sim) == {"state-unwritten"} and not store.learnt("cables")
    monkeypatch.undo()
    sim.run(2)
    assert not kinds(sim) and len(store.learnt("cables")) == 10
