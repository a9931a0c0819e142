"""Learning switches, links and hosts, on the simulated loop."""

import subprocess
import sys
from dataclasses import replace

import pytest
from os_ken.lib.packet import arp

from edge.site import Site, received, ring, where
from helpers import ROOT
from stackweave.control.intent.current import intent_for
from stackweave.control.intent.edits import ReplaceNetwork
from stackweave.control.intent.learnt import NO_NETWORK, Learnt
from stackweave.control.intent.resume import stored_assignment
from stackweave.control.intent.sqlite import SqliteStore
from stackweave.control.observe.cabling import LiveLink, Topology
from stackweave.flows.verify import verify
from stackweave.network.document import from_document, to_document
from stackweave.network.drain import drain_links, drain_switches
from stackweave.network.model import Link

OTHER = "52:54:00:00:00:99"


def cables(network):
    return {frozenset(zip((link.source, link.target), link.ports, strict=True)) for link in network.links}


@pytest.mark.parametrize("mode", ["multilayer", "dcr", "auto"])
def test_everything_is_learnt_and_a_silent_host_is_found_when_asked_for(mode):
    site = Site(ring(5), mode=mode).settle()
    learnt = site.snapshot.intent.assignment.network
    assert (len(learnt.nodes), cables(learnt), learnt.hosts) == (5, cables(ring(5)), ())

    crossed = []
    for switch in site.network.switches.values():
        switch._carry = lambda port, frame, carry=switch._carry: (
            crossed.append((port, frame)),
            carry(port, frame),
        )
    h1, h4 = site.hosts["h1"], site.hosts["h4"]
    h1.ask(h4.address)
    site.until(lambda: any(p.get_protocol(arp.arp).opcode == 2 for p in received(h1, arp.arp)), 1)
    assert site.delivered == where(h1, h4)  # Before the answer, so that the first packet is not lost.
    assert {port for port, frame in crossed if frame[12:14] == b"\x08\x06"} == {1}

    report = verify(site.speak().snapshot.program)
    assert (report.delivered, report.problems, site.problems) == (20, [], set())


@pytest.mark.parametrize("mode", ["multilayer", "dcr"])
def test_no_host_waits_for_a_kernel_to_be_compiled(mode):
    """That takes seconds on a new machine, and a host gives up on ARP after three."""
    command = [sys.executable, "-m", "edge.cold", mode]
    assert subprocess.check_output(command, cwd=ROOT / "tests", text=True).split() == []


def test_learning_a_cable_that_is_in_use_leaves_the_live_network_as_it_is():
    snapshot = Site(ring(12)).settle().snapshot
    whole, kept = snapshot.intent.learnt, slice(3, 7)
    partly = intent_for(NO_NETWORK, replace(whole, links=whole.links[kept]), None, {})
    found = [
        LiveLink(Link(near.switch, far.switch), (near, far), live.state, in_file=False)
        for live in reversed(snapshot.cabling)
        if live not in snapshot.cabling[kept]
        for near, far in [sorted(live.cable, key=str)]
    ]
    assert Topology.of(partly, (*snapshot.cabling[kept], *found)).network == snapshot.program.network


def test_what_was_learnt_is_a_file_that_changes_no_rule():
    site = Site(ring()).speak()
    file = from_document(to_document(site.snapshot.intent.assignment.network))
    assert list(file.hosts_by_name) == ["h1", "h2", "h3"]
    assert site.edit(ReplaceNetwork(file)).rules == {"added": 0, "changed": 0, "removed": 0}
    assert site.snapshot.intent.learnt == Learnt()


@pytest.mark.parametrize("declared", [0, 2])
def test_a_drained_switch_stays_learnt_and_is_drained_when_it_returns(declared):
    whole = ring(4)
    file = replace(whole, nodes=whole.nodes[:2], links=whole.links[:1], hosts=()) if declared else None
    site = Site(whole, file, learn=True).speak()
    site.edit(ReplaceNetwork(lambda old: drain_links(drain_switches(old, ["s1", "s4"]), "s2", "s3")))

    def drained(site):
        network = site.snapshot.intent.assignment.network
        assert len(site.snapshot.intent.declared.nodes) == declared
        return [n.name for n in network.nodes if n.drained], [k.source for k in network.links if k.drained]

    site.disconnect("s4")
    ports = (site.network.switches["s3"], 2), (site.network.switches["s1"], 3)
    for switch, port in ports:
        switch.set_port(port, False)
    assert drained(site.settle(15)) == (["s1"], ["s2"])
    for switch, port in ports:
        switch.set_port(port, True)
    site = Site(whole, file, site.store, site, learn=True).settle()
    assert drained(site) == (["s1", "s4"], ["s2"])
    assert len(stored_assignment(file or NO_NETWORK, site.store).network.nodes) == 4
    site.edit(ReplaceNetwork(lambda old: drain_switches(old, ["s1", "s4"], False)))
    assert drained(site) == ([], ["s2"])


@pytest.mark.parametrize("kept", [True, False])
def test_a_restart_changes_no_rule(kept, tmp_path):
    first = Site(ring(4), store=SqliteStore(tmp_path)).speak()
    second = Site(ring(4), store=SqliteStore(tmp_path, copy=True) if kept else None, before=first).settle(30)
    assert (second.delivered, second.rules_sent) == (where(*first.hosts.values()), 0)


def test_a_slow_switch_does_not_make_its_hosts_leave():
    site = Site(ring()).speak()
    site.disconnect("s1")
    site.run(0.1)
    site.connect("s1").until(lambda: site.state.stations.listens("s1"))
    site.cords["s1"].stalled = True
    site.run(1.5)
    site.cords["s1"].stalled = False
    assert not [each.text for each in site.settle().log if "has left" in each.text]


@pytest.mark.parametrize("learn", [False, True])
@pytest.mark.parametrize("stated", ["address", "port", None])
def test_a_restart_with_no_state_reads_back_what_the_file_leaves_out(stated, learn):
    truth = ring(
        4, {f"h{n}": {"at": f"s{n // 2}", "port": 19 - n, "address": f"10.0.0.{n}/8"} for n in range(2, 7)}
    )
    blank = {key: None for key in ("address", "port") if key != stated}
    file = replace(truth, hosts=[replace(host, **blank) for host in truth.hosts])
    first = Site(truth, file, learn=learn).speak()
    second = Site(truth, file, before=first, learn=learn).settle(30)
    assert (second.delivered, second.rules_sent) == (where(*first.hosts.values()), 0)
    assert second.snapshot.intent.assignment.wiring.hosts.keys() == truth.hosts_by_name.keys()


def test_hosts_are_read_back_though_their_addresses_are_now_assigned_to_others():
    truth = ring(
        3, {f"h{n}": {"at": f"s{n}", "port": 1, "address": f"10.0.{n % 3 + 1}.2/24"} for n in (1, 2, 3)}
    )
    file = replace(truth, hosts=[replace(host, address=None) for host in truth.hosts])
    first = Site(truth, file).speak().speak()
    second = Site(truth, file, before=first).settle(30)
    assert (second.delivered, second.rules_sent) == (where(*first.hosts.values()), 0)


@pytest.mark.parametrize("kept", [False, True], ids=["its port is down", "the state was kept"])
def test_a_new_host_of_the_file_does_not_inherit_from_one_that_was_removed(kept):
    truth = ring(3, {"old": {"at": "s1", "port": 7, "address": "192.168.0.9/24"}})
    first = Site(truth, truth).speak()
    first.network.switches["s1"].set_port(7, kept)
    first.room.remove(first.hosts["old"])
    second = Site(truth, ring(3, {"new": {"at": "s1"}}), first.store if kept else None, first).settle(15)
    assert list(second.delivered) == ["10.0.1.2"]


def test_a_learnt_host_is_read_back_beside_a_host_of_the_file_that_is_silent():
    truth = ring(3, {"h1": {"at": "s1", "port": 1, "address": "10.0.1.2/24"}})
    file = replace(truth, hosts=[replace(truth.hosts[0], address=None)])
    first = Site(truth, file, learn=True).speak()
    first.plug_in("s1", 1, "10.0.1.50", OTHER).ask()
    first.settle().room.remove(first.hosts["h1"])
    assert "10.0.1.50" in Site(truth, file, before=first, learn=True).settle(30).delivered


@pytest.mark.parametrize("file", [None, ring()])
def test_a_host_that_only_answers_is_followed_to_a_new_mac_address_and_away(file):
    site = Site(ring(), file).speak()
    site.hosts["h2"].mac = OTHER
    assert site.settle(10).delivered == where(*site.hosts.values())
    site.room.remove(site.hosts["h2"])
    site.settle(12)
    assert site.problems == ({("host-silent", "h2")} if file else set())
    assert ("10.0.0.2" in site.delivered) == bool(file)


def test_a_host_is_followed_to_another_switch_but_keeps_its_address_while_it_answers():
    site = Site(ring()).speak()
    h1, thief = site.hosts["h1"], site.plug_in("s2", 7, "10.0.0.1", OTHER)
    thief.ask()
    assert site.settle(20).delivered["10.0.0.1"] == where(h1)["10.0.0.1"]
    assert site.problems == {("host-conflict", "h1")}

    site.room.remove(thief)
    site.settle(10).room.remove(h1)
    (moved := site.plug_in("s3", 7, h1.address, h1.mac)).ask()
    assert site.settle(1.5).delivered["10.0.0.1"] == where(moved)["10.0.0.1"]
    assert (site.snapshot.intent.assignment.wiring.hosts["h1"].plug, site.problems) == (moved.plug, set())


def test_a_declared_host_keeps_its_address_even_when_it_is_away():
    site = Site(ring(), ring(), learn=True).speak()
    before = site.delivered
    site.room.remove(site.hosts["h1"])
    site.plug_in("s1", 7, "10.0.0.1", OTHER).ask()
    (guest := site.plug_in("s1", 8, "10.0.0.8", "52:54:00:00:00:08")).ask()
    assert site.settle().delivered == before | where(guest)
    assert site.problems == {("host-port", "h1")}


def test_learn_admits_a_switch_that_the_file_lacks():
    whole = ring(4)
    part = replace(whole, nodes=whole.nodes[:3], links=whole.links[:2], hosts=whole.hosts[:1])
    site = Site(whole, part, learn=True).speak()
    assert cables(site.snapshot.intent.assignment.network) == cables(whole)
    assert (site.delivered, site.problems) == (where(*site.hosts.values()), set())


def test_a_switch_that_is_unplugged_is_forgotten_and_one_that_only_lost_its_controller_is_not():
    site = Site(ring(4)).speak()
    site.disconnect("s4")
    site.run(30)
    assert "h4" in site.snapshot.intent.assignment.wiring.hosts
    site.network.switches["s3"].set_port(2, False)
    site.network.switches["s1"].set_port(3, False)
    network = site.settle(15).snapshot.intent.assignment.network
    assert (len(network.nodes), len(network.links), len(network.hosts), site.problems) == (3, 2, 3, set())


def test_what_the_file_leaves_out_is_learnt():
    """The hosts are on other ports than the assigned ones, which hold links."""
    truth = ring(
        hosts={
            f"h{n}": {"at": f"s{(n + 1) // 2}", "port": 9 - n, "address": f"10.0.0.{n}"} for n in (1, 2, 3)
        }
    )
    truth = replace(truth, links=tuple(replace(link, ports=(1, 2)) for link in truth.links))
    hosts = {"a": {"at": "s1"}, "b": {"at": "s1", "address": "10.0.0.2"}, "c": {"at": "s2", "port": 6}}
    file = ring(hosts=hosts)
    site = Site(truth, replace(file, links=tuple(replace(link, ports=None) for link in file.links))).settle()
    site.hosts["h1"].ask("10.0.0.3")
    assert site.settle().delivered == where(*site.hosts.values())
    assert ([live.state for live in site.snapshot.cabling], site.problems) == (["up"] * 3, set())
    assert site.snapshot.intent.assignment.network.hosts == file.hosts


def test_hosts_whose_ports_are_left_out_can_share_one():
    hosts = {f"h{n}": {"at": "s1", "address": f"10.0.0.{n}"} for n in (1, 2)}
    site = Site(
        ring(hosts={name: own | {"port": 5} for name, own in hosts.items()}), ring(hosts=hosts)
    ).settle(5)
    assert (site.delivered, site.problems) == (where(*site.hosts.values()), set())


@pytest.mark.parametrize(
    ("stated", "kind"),
    [({"address": "10.0.0.9"}, "host-address"), ({"at": "s2"}, "host-port"), ({"mac": OTHER}, "host-mac")],
)
def test_what_the_file_states_is_enforced_and_a_mismatch_is_reported(stated, kind):
    own = {"at": "s1", "port": 1, "address": "10.0.0.1"}
    site = Site(ring(), ring(hosts={"h1": own | stated}))
    before = site.delivered
    site.hosts["h1"].ask()
    assert (site.settle().problems, site.delivered) == ({(kind, "h1")}, before)
    site.edit(ReplaceNetwork(ring(hosts={"h1": own})))
    assert (site.settle().problems, site.delivered) == (set(), where(site.hosts["h1"]))


def test_a_host_with_another_address_is_reported_though_it_never_speaks():
    hosts = {f"h{n}": {"at": f"s{n}", "port": 1, "address": f"10.0.0.{n * n}"} for n in (1, 2)}
    site = Site(ring(), ring(hosts=hosts)).settle()
    assert site.problems == {("host-silent", "h2")}
    site.plug_in("s2", 1, "10.0.0.4", OTHER)
    assert site.settle(10).problems == set()


def test_a_host_that_gets_its_address_late_is_found_before_the_first_packet_for_it():
    site = Site(
        ring(),
        ring(
            hosts={
                "h1": {"at": "s1", "port": 1, "address": "10.0.0.1"},
                "h2": {"at": "s2", "port": 1, "address": "10.0.0.9"},
            }
        ),
    )
    h1, late = site.settle(40).hosts["h1"], site.plug_in("s2", 1, "10.0.0.9", OTHER)
    h1.ask("169.254.0.1")
    site.until(lambda: any(p.get_protocol(arp.arp).opcode == 2 for p in received(h1, arp.arp)), 1)
    assert site.delivered["10.0.0.9"] == where(late)["10.0.0.9"]


@pytest.mark.parametrize("file", [None, ring()])
def test_a_host_that_alternates_two_mac_addresses_changes_no_rule(file):
    site = Site(ring(), file).speak()
    host, before = site.hosts["h1"], site.rules_sent
    macs = host.mac, OTHER
    for turn in range(2500):
        host.mac = macs[turn % 2]
        host.ask()
        site.run(0.002)
    assert (site.rules_sent, ("port-flood", "s1:1") in site.problems) == (before, True)
    assert site.settle(15).problems == set()


def test_a_port_takes_only_so_many_addresses():
    site = Site(ring(), hosts_per_port=4)
    for number in range(10):
        site.plug_in("s1", 1, f"10.0.1.{number}", f"52:54:00:00:01:{number:02x}").ask()
    assert (len(site.settle(1).delivered), site.problems) == (4, {("port-full", "s1:1")})


def test_our_questions_never_look_like_address_probes():
    site = Site(ring(), ring())
    site.room.remove(host := site.hosts["h1"])
    listener = site.plug_in("s1", 1, "10.9.9.9", OTHER)
    asked = [p.get_protocol(arp.arp) for p in received(site.settle(20) and listener, arp.arp)]
    assert {(each.dst_ip, each.src_ip) for each in asked} == {
        (host.address, "169.254.0.1"),
        (host.address, "10.0.0.3"),
    }
