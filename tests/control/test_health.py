"""Each kind of problem is provoked and then mended, on simulated switches and a simulated clock."""

import random
from dataclasses import replace
from itertools import product

import pytest

from control.rig import RING, network
from control.simulated import Cord, Simulation
from stackweave import load
from stackweave.control.health.other_programs import overriding
from stackweave.control.intent.edits import DeletePolicy, PutPolicy, ReplaceNetwork
from stackweave.control.intent.policies import PolicyEntry
from stackweave.control.observe import probes
from stackweave.control.observe.discovery import State
from stackweave.control.observe.traffic import POLLS_A_SECOND, Counters, Reading, traffic
from stackweave.flows.choices import Choices
from stackweave.flows.modes import compile_network
from stackweave.flows.reach import reach
from stackweave.flows.rules import CONTROLLER, IPV4, LLDP, MPLS, Output, Rule, match
from stackweave.flows.tables import Tables
from stackweave.lab.emulated import EmulatedSwitch
from stackweave.network.addressing import Plug
from testbed import CLASSIFY, INGRESS, TRANSIT

A_TO_B = Plug("a", 2)


@pytest.fixture
def sim():
    return healthy(Simulation(network()).connect().converge())


def problems(sim):
    assert not sim.bugs, sim.bugs
    return {problem.kind: problem for problem in sim.snapshot.problems}


def shows(sim, *kinds, seconds=20):
    """Wait for exactly these kinds of problem, and give the first."""
    sim.until(lambda: problems(sim).keys() == {*kinds}, seconds)
    assert not sim.snapshot.healthy
    return problems(sim)[kinds[0]]


def healthy(sim):
    sim.until(lambda: not problems(sim), 30)
    return sim


def states(sim):
    return [live.state for live in sim.snapshot.cabling]


def link_events(sim):
    return [each.text for each in sim.log if each.kind == "link"]


def test_a_controller_without_switches_is_not_healthy():
    sim = Simulation(network())
    sim.run(60)
    assert list(problems(sim)) == ["starting"]
    sim.connect(*"abcd")
    assert shows(sim, "switch-disconnected").place == "e"
    healthy(sim.connect("e"))


def test_a_problem_is_logged_once_with_its_remedy_and_again_when_it_clears(sim):
    sim.log.clear()
    sim.network.switches["a"].set_port(1, False)
    problem = shows(sim, "host-port-down")
    sim.run(10)
    sim.network.switches["a"].set_port(1, True)
    healthy(sim)
    assert [(each.text, each.details["present"]) for each in sim.log if each.kind == "problem"] == [
        (f"the port of host h1, a:1, is down. {problem.remedy}", True),
        ("cleared: the port of host h1, a:1, is down", False),
    ]


def test_a_switch_that_returns_empty_is_a_problem_until_it_has_its_rules(sim):
    sim.disconnect("b")
    assert shows(sim, "switch-disconnected").switches == ("b",)
    sim.network.switches["b"].rules.clear()
    shows(sim.connect("b"), "switch-syncing")
    assert healthy(sim).snapshot.in_sync("b")


def test_a_stalled_switch_and_a_twin(sim):
    sim.cords["b"].stalled = True
    assert shows(sim, "switch-stalled").place == "b"
    sim.cords["b"].stalled = False
    healthy(sim)
    sim.cords["twin"] = Cord(EmulatedSwitch("twin", sim.network.switches["c"].dpid, sim.network), sim.post)
    assert shows(sim, "duplicate-dpid").place == "c"
    sim.disconnect("twin")
    healthy(sim)


def test_failures_lose_backups_and_then_separate_hosts(sim):
    sim.network.set_link(3, False)
    assert "a -> b" in shows(sim, "backups-lost", "link-down").message
    assert problems(sim)["link-down"].place == "d:2 - e:1"
    sim.network.set_link(0, False)
    assert "h1 -> h2, h2 -> h1" in shows(sim, "hosts-separated", "link-down").message
    # A new network that arrives during the failure is compared with itself as it should be.
    sim.edit(ReplaceNetwork(network(RING | {"hosts": RING["hosts"] | {"h2": {"at": "e", "port": 9}}})))
    shows(sim, "port-missing", "link-down", "backups-lost")
    sim.edit(ReplaceNetwork(network()))
    shows(sim, "hosts-separated", "link-down")
    for link in (0, 3):
        sim.network.set_link(link, True)
    snapshot = healthy(sim).snapshot
    assert snapshot.in_sync("a") and snapshot.program.router.path("h1", "h2")


def test_a_drained_link_may_be_unplugged(sim):
    spare = {"from": "b", "to": "d", "ports": [8, 8], "drained": True}
    sim.edit(ReplaceNetwork(network(RING | {"links": [*RING["links"], spare]})))
    sim.converge().run(5)
    assert not sim.snapshot.cabling[5].in_use and not problems(sim)


def test_what_a_network_never_had_is_not_lost():
    hosts = RING["hosts"] | {"h3": {"at": "f"}, "h4": {"at": "g"}}
    links = [*RING["links"], {"from": "a", "to": "f"}]
    sim = Simulation(network({"nodes": [*"abcdefg"], "links": links, "hosts": hosts})).connect().converge()
    healthy(sim).network.set_link(3, False)
    assert "-> f" not in shows(sim, "backups-lost", "link-down").message


@pytest.mark.parametrize(
    ("net", "mode"), [("translate", "multilayer"), ("geant", "multilayer"), ("geant", "dcr")]
)
def test_reach_agrees_with_the_paths(net, mode):
    whole, chance = load(net), random.Random(1)
    links = [link for link in whole.links if net != "geant" or chance.random() < 0.6]
    program = compile_network(replace(whole, links=tuple(links)), Choices(mode))
    hosts = program.network.hosts
    found = reach(program, hosts)
    for (row, a), (column, b) in product(enumerate(hosts), repeat=2):
        if a is not b:
            assert found[row, column] == bool(program.carries(a, b) and program.router.path(a.name, b.name))
    assert not found.all()


def test_refused_groups_and_rules():
    sim = Simulation(network())
    sim.network.switches["a"].takes_groups = False
    assert shows(sim.connect().converge(), "backups-lost").switches == ("a",)
    sim = Simulation(network())
    sim.network.switches["b"].room[TRANSIT] = 1
    sim.connect().run(5)
    assert problems(sim)["rules-refused"].place == "b"
    sim.network.switches["b"].room.clear()
    healthy(sim)


def test_a_computation_that_fails_or_never_ends(sim, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sim.stages, "targets", lambda inputs: bytes(2**62))
        sim.network.set_link(3, False)
        shows(sim, "computation-failed", "link-down")
    sim.network.set_link(3, True)
    healthy(sim).working = False
    sim.disconnect("d")
    shows(sim, "rules-behind", "switch-disconnected", seconds=40)
    sim.working = True
    healthy(sim.connect("d"))


def test_policies_that_cannot_be_met(sim):
    sim.edit(PutPolicy(PolicyEntry(name="south", source="h1", destination="h2", avoid=["b"])))
    sim.network.set_link(3, False)
    assert shows(sim, "policy-no-path", "link-down", "backups-lost").place == "south"
    sim.network.set_link(3, True)
    healthy(sim).edit(ReplaceNetwork(network(RING | {"hosts": {"h1": {"at": "a"}}})))
    shows(sim, "policy-invalid")
    sim.edit(DeletePolicy("south"))
    healthy(sim)


def test_links_that_are_silent_missing_or_damped():
    sim = Simulation(network(), half_life=5).connect().converge()
    cables = dict(sim.network.peers)
    sim.network.peers.clear()
    sim.run(4)
    assert "all 5 links are silent" in shows(sim, "link-silent", "hosts-separated").message
    sim.network.peers.update(cables)
    healthy(sim)
    for up in (False, True) * 4:
        sim.network.set_link(3, up)
        sim.run(0.3)
    shows(sim, "link-damped", "backups-lost")
    extra = {"from": "b", "to": "d", "ports": [8, 8]}
    healthy(sim).edit(ReplaceNetwork(network(RING | {"links": [*RING["links"], extra]})))
    assert shows(sim, "link-missing").place == "b:8 - d:8"


def test_a_link_on_the_port_of_a_host(sim):
    sim.network.switches["d"].set_port(7, True)
    sim.network.peers[Plug("d", 7)] = Plug("a", 1)
    problem = shows(sim, "link-on-host-port")
    assert (problem.place, problem.hosts) == ("a:1", ("h1",)) and "d:7" in problem.message
    del sim.network.peers[Plug("d", 7)]
    healthy(sim)


def test_a_rival_is_known_by_its_probes_and_a_host_cannot_pose_as_one(sim):
    a, b = (sim.network.switches[name] for name in "ab")

    def hear(switch, port, rounds):
        for _ in range(rounds):
            switch.packet_in(port, probes.seal(probes.Probe(b.dpid, 1, sim.now), b"another key"))
            sim.run(1)

    hear(a, 1, 8)
    hear(a, 2, 1)  # As the last probe of the controller that ran before.
    sim.run(10)
    assert not any(each.details.get("problem") == "rival-controller" for each in sim.log)
    hear(a, 2, 6)
    assert problems(sim)["rival-controller"].switches == ("b",)
    healthy(sim)


def test_rules_that_keep_being_altered(sim):
    rules = sim.network.switches["b"].rules

    def alter(times):
        for _ in range(times):
            del rules[next(key for key in rules if key[0] == TRANSIT)]
            sim.run(3)

    alter(2)
    assert not problems(sim)
    alter(1)
    assert problems(sim)["rules-altered"].place == "b"
    healthy(sim)


@pytest.mark.parametrize(
    ("rule", "overrides"),
    [
        (Rule(CLASSIFY, 60000), True),
        (Rule(CLASSIFY, 100, match(eth_type=MPLS), (Output(1),)), True),
        (Rule(INGRESS, 500, match(eth_type=IPV4, ipv4_dst=(10 << 24, 255 << 24))), True),
        (Rule(INGRESS, 500, match(eth_type=IPV4, ipv4_dst=(11 << 24, 255 << 24))), False),
        (Rule(CLASSIFY, 0, actions=(Output(CONTROLLER),)), False),
        (Rule(CLASSIFY, 50, match(eth_type=IPV4)), False),
        (Rule(CLASSIFY, 65535, match(eth_type=LLDP), (Output(CONTROLLER),)), False),
        (Rule(CLASSIFY, 65535, match(eth_type=LLDP)), True),
        (Rule(CLASSIFY, 150, match(eth_type=LLDP)), False),
        (Rule(CLASSIFY, 200, match(in_port=40, eth_type=IPV4)), False),
        (Rule(9, 60000), False),
    ],
)
def test_only_a_rule_that_takes_our_packets_overrides_ours(rule, overrides):
    tables: Tables = compile_network(network()).tables["a"]
    assert bool(list(overriding([rule], tables))) == overrides


def fill_link(sim, seconds):
    """The link from a to b loses every probe, and carries other packets."""
    far = sim.network.wiring.peers()[A_TO_B]
    sim.network.peers.pop(A_TO_B, None)
    for _ in range(round(seconds * 20)):
        sim.network.switches["b"].received[far.port] += 20
        sim.run(0.05)
    return far


def test_a_full_link_stays_in_use(sim):
    sim.log.clear()
    far = fill_link(sim, 5)
    assert not problems(sim)
    fill_link(sim, 25)
    assert list(problems(sim)) == ["link-losing-probes"] and not link_events(sim)
    sim.network.peers[A_TO_B] = far
    healthy(sim)


def test_a_restart_keeps_a_full_link_and_converges(sim):
    again = Simulation(network(), switches=sim.network).connect()
    fill_link(again, 10)
    assert again.snapshot.converged and again.snapshot.cabling[0].in_use
    assert not any(switch.sent for switch in again.snapshot.switches.named.values())


@pytest.mark.parametrize("full_for", [0, 2.3, 2.6, 2.9, 5.5])
def test_a_cut_is_noticed_soon_after_the_third_probe_even_after_a_full_queue(sim, full_for):
    fill_link(sim, full_for)
    sim.until(lambda: states(sim)[0] is State.SILENT, 3.6)


@pytest.mark.parametrize("declared", [False, True])
def test_ports_on_one_hub_settle_and_are_reported(sim, monkeypatch, declared):
    hub = [A_TO_B, Plug("b", 1)] if declared else [Plug("a", 7), Plug("b", 7)]
    carry, switches = EmulatedSwitch._carry, sim.network.switches

    def flood(switch, port, frame):
        if (near := Plug(switch.name, port)) not in hub:
            carry(switch, port, frame)
            return
        for far in sorted(set(hub) - {near}, key=lambda plug: plug.switch, reverse=True):
            switches[far.switch].packet_in(far.port, frame)

    monkeypatch.setattr(EmulatedSwitch, "_carry", flood)
    sim.log.clear()
    hub.append(Plug("d", 7))
    for plug in hub:
        switches[plug.switch].set_port(plug.port, True)
    assert "d:7 share a hub" in shows(sim, "shared-segment").message
    sim.run(2)
    events = link_events(sim)
    sim.run(30)
    assert link_events(sim) == events and states(sim) == [State.UP] * 5
    assert not any("a:2 - b:1" in text for text in events)
    hub.pop()
    healthy(sim).run(3)
    assert states(sim) == [State.UP] * (5 if declared else 6)


def test_cables_that_are_swapped_under_load_are_followed(sim):
    sim.network.peers |= {
        A_TO_B: Plug("e", 2),
        Plug("e", 2): A_TO_B,
        Plug("a", 3): Plug("b", 1),
        Plug("b", 1): Plug("a", 3),
    }
    for switch, port in product(sim.network.switches.values(), list(range(1, 4)) * 5):
        switch.received[port] += 100
        sim.run(0.05)
    assert [live.name for live in sim.snapshot.cabling if live.in_use][::4] == ["a:3 - b:1", "e:2 - a:2"]


def test_rates_come_from_two_readings_and_survive_a_reset():
    def readings(*packets):
        first, second = ({1: Counters(0, count, 0, 100 * count, count / 10, 0)} for count in packets)
        return dict.fromkeys("ab", Reading(12, second, Reading(10, first)))

    ends = Plug("a", 1), Plug("b", 1)
    assert traffic(readings(100, 300), *ends) == (80_000, 100, 10, 30_000, 300, 30)
    assert traffic(readings(300, 10), *ends)[:3] == (0, 0, 0)
    assert traffic({}, *ends) is None


def test_polls_keep_to_their_rate(sim, monkeypatch):
    monkeypatch.setattr("stackweave.control.observe.traffic.POLLS_A_SECOND", POLLS_A_SECOND / 100)
    polled, poll = [], sim.state.counters.poll
    monkeypatch.setattr(sim.state.counters, "poll", lambda name: polled.append(name) or poll(name))
    sim.run(60)
    assert 45 <= len(polled) <= 60
