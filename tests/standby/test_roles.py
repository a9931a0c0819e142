"""Elections and OpenFlow's roles, on the simulated loop."""

from control.rig import network
from stackweave.control.intent.store import Store
from stackweave.control.role import Elected
from stackweave.lab.emulated import FLOW_MOD
from standby.simulated import MASTER, SLAVE, member, with_roles


def kinds(sim):
    return {problem.kind for problem in sim.snapshot.problems}


def test_an_election_during_a_request_to_be_a_slave_leaves_the_controller_master():
    sim = member(network()).connect()
    sim.post(Elected(7))
    sim.converge()
    assert {(switch.role, switch.generation) for switch in sim.network.switches.values()} == {(MASTER, 7)}
    assert not [each.text for each in sim.log if "SLAVE" in each.text or "silent" in each.text]


def test_a_standby_leaves_empty_switches_empty():
    sim = member(network()).connect()
    sim.run(20)
    assert not sim.bugs and not sim.snapshot.converged
    assert {(switch.role, len(switch.rules)) for switch in sim.network.switches.values()} == {(SLAVE, 0)}


def test_a_switch_with_another_master_or_no_roles_is_reported_and_left_alone():
    sim = member(network())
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
    first = member(network(), store := Store())
    lesser = first.network.switches["b"]
    # OFPFMFC_BAD_TABLE_ID for the tables above 1.
    with_roles(lesser, lambda message: (5, 2) if message[1] == FLOW_MOD and message[24] > 1 else None)
    first.post(Elected(7))
    first.connect().converge().run(1)
    assert (refused := lesser.refused) and "tables" in first.snapshot.switches.named["b"].limits.learnt

    second = member(network(), store, first.network).connect().converge()
    second.post(Elected(8))
    second.converge().run(5)
    assert lesser.role == MASTER and lesser.refused == refused
    assert not second.snapshot.totals.get("rules_sent") and not kinds(second)


def test_what_cannot_be_stored_is_reported_and_tried_again(monkeypatch):
    sim = member(network(), store := Store())

    def fail(changes):
        raise OSError("no etcd")

    monkeypatch.setattr(store, "_persist", fail)
    sim.post(Elected(7))
    sim.connect().converge().run(5)
    assert kinds(sim) == {"state-unwritten"} and not store.learnt("cables")
    monkeypatch.undo()
    sim.run(2)
    assert not kinds(sim) and len(store.learnt("cables")) == 10
