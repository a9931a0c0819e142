"""What real switches do besides lacking things. Most tests run the real loop against switches in memory."""

import socket
import struct
import threading
from contextlib import closing, suppress
from copy import deepcopy
from dataclasses import replace
from types import SimpleNamespace

import pytest

from control.rig import RING, network, write
from control.simulated import Cord, Simulation
from proxy import read_message
from stackweave import load
from stackweave.control.channel import ReadTables
from stackweave.control.intent.edits import ReplaceNetwork
from stackweave.flows import ofctl
from stackweave.flows.choices import Choices
from stackweave.flows.deliveries import delivered_hosts, delivered_mac, deliveries
from stackweave.flows.modes import compile_network
from stackweave.flows.rules import CONTROLLER, IPV4, MPLS, Output, Rule, SetField, match
from stackweave.flows.tables import Tables
from stackweave.lab.controller import controlling
from stackweave.lab.dummy import dummy_network
from stackweave.lab.emulated import EmulatedNetwork
from stackweave.lab.emulated_hosts import EmulatedHosts
from stackweave.lab.processes import wait_for
from stackweave.network.addressing import Plug, assign_wiring
from stackweave.openflow import encoding
from stackweave.openflow.connection import Connection
from switches.lesser import (
    FAMILIES,
    FLOW_MOD,
    PACKET_IN,
    PORT_STATUS,
    Lesser,
    Quirks,
    message,
    pieces,
)
from switches.test_pipelines import profiled
from testbed import FRAMEWORKS

LIVE, DOWN = 4, 1


class LesserCord(Cord):
    """With a `rate`, the switch takes that many rules a second, and reads nothing else meanwhile."""

    def __init__(self, sim, name, quirks, rate=None):
        self.lesser, self._sim, self._rate, self._free = Lesser(quirks), sim, rate, 0
        super().__init__(sim.network.switches[name], sim.post)
        sim.cords[name] = self

    def write(self, data):
        self.unread += pieces(data)

    def deliver(self):
        while self.unread and self.open and not self.stalled:
            down, up = self.lesser.down(self.unread.pop(0))
            for reply in up:
                super()._from_switch(reply)
            for data in down:
                self.switch.receive(data)
                if self._rate and data[1] == FLOW_MOD:
                    self.stalled, self._free = True, max(self._free, self._sim.now - 0.1) + 1 / self._rate

    def catch_up(self):
        self.stalled = self._sim.now < self._free

    def _from_switch(self, data):
        for each in self.lesser.up(bytes(data)):
            super()._from_switch(each)


def with_b(quirks, document=RING, choices=None):
    sim = Simulation(network(document), choices).connect(*"acde")
    LesserCord(sim, "b", quirks)
    return sim


def said(sim):
    return "\n".join(each.text for each in sim.log)


def states(sim):
    return [str(live.state) for live in sim.snapshot.cabling]


def report_port(sim, name, port, state):
    body = struct.pack("!B7xI12x16sII24x", 2, port, b"eth%d" % port, 0, state)
    sim.cords[name].connection.receive(PORT_STATUS, 0, body)
    sim.run(3)


def plant(sim, name, rule):
    """As another program would, with no cookie."""
    kind, body = encoding.addition(rule)
    sim.network.switches[name].receive(message(kind, bytes(4), bytes(8) + body[8:]))


def test_a_listing_whose_parts_follow_the_barrier_is_no_drift():
    sim = with_b(Quirks(late_parts=True)).converge()
    sim.run(10)
    assert sim.snapshot.converged and "someone else" not in said(sim)


def test_a_tag_that_the_switch_adds_to_packet_ins_is_named_and_then_taken_off():
    def site(profile):
        hosts = {"h": {"at": "b", "port": 9, "address": "10.0.0.2/24"}}
        document = {"nodes": {"a": {}, "b": {"profile": profile}}, "links": [["a", "b"]], "hosts": hosts}
        sim = Simulation(network(document)).connect("a")
        LesserCord(sim, "b", Quirks(added_tag=10))
        host = EmulatedHosts(sim.network).add(Plug("b", 9), "10.0.0.2", "52:54:00:00:00:01")
        sim.run(5)
        host.ask()
        sim.run(3)
        return sim

    assert "from b with the VLAN tag 10, and are ignored; if the switch adds" in said(site({}))
    sim = site({"added_tag": 10})
    assert states(sim) == ["up"] and not sim.snapshot.problems
    assert [mac for *_, mac in delivered_hosts(sim.state.switches.named["b"].held)] == ["52:54:00:00:00:01"]


def test_an_error_about_a_bundles_size_falls_back_to_barriers():
    sim = with_b(quirks := Quirks(bundle_size=3)).converge()
    assert any(error[0] == 0xFFFF for error in quirks.refusals)
    assert sim.snapshot.errors() == [] and "refused" not in said(sim)


def test_a_switch_that_takes_40_rules_a_second_stays_connected(monkeypatch):
    hosts = {f"h{n}": {"at": "a"} for n in range(300)}
    sim = Simulation(network(RING | {"hosts": hosts | {"far": {"at": "c"}}})).connect(*"bcde")
    monkeypatch.setattr("stackweave.openflow.exchanges.time", SimpleNamespace(monotonic=lambda: sim.now))
    slow = LesserCord(sim, "a", Quirks(listed={0: 0}), rate=40)
    while not sim.state.convergence.converged and sim.now < 1100:
        sim.run(0.025)
        slow.catch_up()
    assert len(slow.switch.rules) > 1200 and sim.snapshot.converged
    assert "disconnected" not in said(sim) and "does not answer" not in said(sim)
    assert sim.state.switches.limits_of("a").traits.rate == pytest.approx(40, rel=0.2)


def test_a_group_that_was_refused_is_tried_again():
    sim = Simulation(network())
    sim.network.switches["a"].takes_groups = False
    sim.connect().converge()
    assert not sim.network.switches["a"].groups
    sim.network.switches["a"].takes_groups = True
    sim.until(lambda: sim.network.switches["a"].groups, 30)


def test_an_output_to_a_missing_port_is_tried_again_when_the_port_comes():
    sim = Simulation(network()).connect(*"abde")
    del sim.network.switches["c"].ports[1]
    LesserCord(sim, "c", quirks := Quirks(ports={2, 3}))
    sim.until(lambda: sim.snapshot and sim.snapshot.targets.faults)
    assert "OFPBAC_BAD_OUT_PORT" in str(sim.snapshot.targets.faults[0])
    quirks.ports.add(1)
    sim.network.switches["c"].set_port(1, True)
    sim.run(0.9)
    assert not sim.snapshot.targets.faults


@pytest.mark.parametrize("family", ["aruba", "nec-pf5220", "cisco-c9300"])
def test_a_switch_that_refuses_mpls_is_told_of_the_mac_wire(family):
    sim = with_b(Quirks(**FAMILIES[family] | {"declared_first": False}))
    sim.until(lambda: sim.snapshot and any("--wire mac" in each.message for each in sim.snapshot.problems))
    assert not sim.state.switches.limits_of("b").traits.mpls


def test_the_pipeline_is_set_only_if_the_file_says_so_and_only_once():
    quirks, mac = Quirks(**FAMILIES["cisco-c9300"]), Choices(wire="mac")
    sim = with_b(quirks, choices=mac)
    sim.run(30)
    assert sim.cords["b"].lesser.tables == () and sim.snapshot.targets.faults
    document = deepcopy(RING)
    document["nodes"]["b"] = {"profile": {"like": "cisco-c9300", "set_pipeline": True}}
    sim = with_b(quirks, document, mac).converge()
    assert sim.cords["b"].lesser.tables == (0, 1, 2)
    sim.disconnect("b")
    LesserCord(sim, "b", replace(quirks, declared_first=False))
    sim.converge()
    assert said(sim).count("the pipeline of b is set") == 1


def test_the_file_wins_over_what_a_switch_says():
    document = deepcopy(RING)
    document["nodes"]["b"] = {"profile": {"ttl": True}}
    sim = with_b(Quirks(lacks="ttl", candid=True), document)
    sim.until(lambda: sim.snapshot and sim.snapshot.targets.faults)
    assert sim.state.switches.limits_of("b").shown["ttl"][:2] == (True, "file")


def test_no_error_is_quoted_that_the_switch_did_not_send():
    sim = with_b(quirks := Quirks(listed={0: 100, 1: 100, 2: 2, 3: 100}))
    sim.until(lambda: sim.snapshot and sim.snapshot.targets.faults)
    assert quirks.refusals == [(1, 3)] * len(quirks.refusals)
    assert "table 2 is full, since its features give it a size of 2" in said(sim) and "OFP" not in said(sim)


@pytest.mark.parametrize("usable", [(0, 3, 4, 5, 6), (3, 4, 5, 6)])
def test_table_0_leads_to_the_first_table_if_it_takes_a_rule(usable):
    document = deepcopy(RING)
    document["nodes"]["b"] = {"profile": {"tables": [3, 4, 5, 6]}}
    sim = with_b(Quirks(usable, dict.fromkeys(range(8), 1000)), document).converge()
    assert sim.snapshot.errors() == []
    assert sim.state.switches.named["b"].held.rule((0, 0, ())) == (
        Rule(0, 0, goto=3) if 0 in usable else None
    )


@pytest.mark.parametrize("choices", [Choices(wire="mac"), Choices("dcr")], ids=["mac", "compact"])
@pytest.mark.parametrize("profile", ["single-table", "zodiac-fx", "allied-telesis"])
def test_hosts_addresses_are_read_back_from_any_pipeline(profile, choices):
    program = compile_network(profiled(network(), profile), choices)
    host, tables, pipeline = program.wiring.hosts["h1"], program.tables["a"], program.pipeline("a")
    assert delivered_hosts(tables, pipeline) == ((host.address.ip, host.port, None, host.mac),)
    assert delivered_mac(host, tables, pipeline) == host.mac
    assert not deliveries({host: "02:00:00:00:09:09"}, tables)


def test_another_programs_table_miss_rule_stays():
    sim, theirs = Simulation(network()), Rule(2, 0, (), (Output(CONTROLLER),))
    plant(sim, "b", theirs)
    sim.connect().converge()
    sim.run(5)
    switch = sim.state.switches.named["b"]
    assert list(switch.others.values()) == [theirs]
    assert switch.held.rule((2, 1, ())) == Rule(2, 1) and switch.held.rule((2, 0, ())) is None


def test_replacing_another_programs_rule_is_logged():
    sim = Simulation(network())
    plant(sim, "b", Rule(0, 1, (), (Output(CONTROLLER),)))
    sim.connect().converge()
    assert "our rule has replaced another program's on b: table=0,priority=1" in said(sim)


def test_a_port_that_has_been_live_is_down_when_it_no_longer_is():
    sim = Simulation(network()).connect().converge()
    report_port(sim, "a", 2, 0)
    assert states(sim)[0] == "up"
    for state, expected in ((LIVE, "up"), (0, "down"), (LIVE, "up")):
        report_port(sim, "a", 2, state)
        assert states(sim)[0] == expected


@pytest.mark.parametrize(("carries", "expected"), [(True, "up"), (False, "silent")])
def test_probes_decide_on_a_link_that_returns_both_down_and_live(carries, expected):
    sim = Simulation(network()).connect().converge()
    report_port(sim, "a", 2, DOWN)
    sim.network.switches["a"].ports[2] = carries
    report_port(sim, "a", 2, DOWN | LIVE)
    assert states(sim)[0] == expected


def filtering(sim, passes):
    for switch in sim.network.switches.values():
        switch.packet_in = lambda port, frame, hear=switch.packet_in: passes(frame) and hear(port, frame)


def test_links_stay_up_where_the_cables_filter_lldp():
    sim, cut = Simulation(network()), []
    filtering(sim, lambda frame: not (cut or frame.startswith(bytes.fromhex("0180c2"))))
    sim.connect().converge()
    sim.run(20)
    assert states(sim) == ["up"] * 5 and "silent" not in said(sim) and sim.snapshot.problems == ()
    assert len(sim.snapshot.mtus) == 5
    cut.append(True)
    sim.run(10)
    assert states(sim) == ["silent"] * 5


def test_a_link_without_probes_follows_its_ports():
    document = deepcopy(RING)
    document["links"][0]["probe"] = False
    sim = Simulation(network(document))
    filtering(sim, lambda frame: False)
    sim.connect().converge()
    sim.run(10)
    assert states(sim) == ["up", *["silent"] * 4]
    assert sim.network.switches["b"].received[1] == 0
    for up, expected in ((False, "down"), (True, "up")):
        sim.network.set_link(0, up)
        sim.run(3)
        assert states(sim)[0] == expected


@pytest.mark.ovs
def test_a_switch_that_never_splits_a_listing_is_read_in_slices():
    hosts = [Rule(1, 100, match(eth_type=IPV4, ipv4_dst=0x0A00_0002 + (n << 8)), goto=3) for n in range(700)]
    labels = [
        Rule(2, 100, match(eth_type=MPLS, mpls_label=n), (SetField("mpls_label", n + 1), Output(1 + n % 3)))
        for n in range(16, 716)
    ]
    tables, replies = Tables.of([*hosts, *labels, Rule(0, 1), Rule(1, 0), Rule(2, 0)]), []
    lesser = Lesser(Quirks(never_splits=True))
    with dummy_network(load("4in6")) as dummy, closing(socket.socket(socket.AF_UNIX)) as switch:
        dummy.ovs.ofctl("add-flows", "paris", "-", stdin="\n".join(map(ofctl.text, tables.rules)))
        switch.connect(str(dummy.ovs.folder / "paris.mgmt"))
        switch.sendall(message(0, bytes(4), b""))
        connection = Connection(1, "paris", SimpleNamespace(write=switch.sendall), replies.append, 1)

        def read(request):
            connection.send(request, lambda listing: listing)
            while not replies:
                for data in lesser.up(read_message(switch)):
                    if len(data) > 0xFFFF:
                        return None
                    connection.receive(data[1], int.from_bytes(data[4:8]), data[8:])
            return replies.pop().tables()

        sliced = ReadTables(in_slices=True, ports=(1, 2, 3))
        assert len(read(sliced).rules) == len(tables.rules) - 2
        assert read(replace(sliced, expected=tables)) == tables
        dummy.ovs.ofctl("--strict", "del-flows", "paris", "table=2,priority=0")
        assert len(read(replace(sliced, expected=tables)).rules) == len(tables.rules) - 1
        assert read(ReadTables()) is None


@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_packets_with_a_vendors_field_count_when_they_come_over_an_auxiliary_connection(tmp_path, framework):
    document = {"nodes": ["a", "b"], "links": [["a", "b"]]}
    emulated, turn = EmulatedNetwork(assign_wiring(network(document))), threading.Lock()
    lesser = Lesser(Quirks(vendor_field=True))

    def serve(connection, receive):
        with suppress(OSError):
            while data := read_message(connection):
                with turn:
                    receive(data)

    def answer_as_auxiliary(connection, dpid):
        connection.sendall(message(0, bytes(4), b""))
        while (request := read_message(connection))[1] != 5:
            pass
        connection.sendall(message(6, request[4:8], struct.pack("!QIBB2xII", dpid, 0, 254, 1, 0, 0)))

    with controlling(write(tmp_path, document), [f"--framework={framework}"]) as controller:
        controller.wait_until_listening()
        for switch in emulated.switches.values():
            main, auxiliary = (socket.create_connection(controller.listen[:2], 60) for _ in range(2))
            answer_as_auxiliary(auxiliary, switch.dpid)
            with turn:
                switch.connect(
                    lambda data, ends=(main, auxiliary): ends[data[1] == PACKET_IN].sendall(*lesser.up(data))
                )
            threading.Thread(target=serve, args=(main, switch.receive), daemon=True).start()
        controller.wait_until_converged(60)
        wait_for(lambda: controller.get("links")[0]["state"] == "up", "the link to be proved", 20)
        assert controller.status()["errors"] == []


@pytest.mark.parametrize("family", ["single-table", "bofuss", "dell-os10"])
def test_a_restarted_controller_finds_the_traits_again_and_removes_no_rule(family):
    def started(switches=None):
        sim = Simulation(
            network(), Choices(wire="labels" if family == "bofuss" else "mac"), switches=switches
        )
        LesserCord(sim.connect(*"bcde"), "a", Quirks(**FAMILIES[family]))
        sim.converge().run(8)
        return sim.converge()

    first = started()
    held, removed = set(first.network.switches["a"].rules), []
    first.network.changed = lambda additions, removals: removed.append(removals)
    for name in list(first.cords):
        first.disconnect(name)
    assert set(started(first.network).network.switches["a"].rules) == held
    assert not any(removed)


def test_an_edit_can_give_a_switch_another_pipeline():
    sim = Simulation(network(), Choices(wire="mac")).connect().converge()
    for profile, tables in (("single-table", {0}), ({"tables": [0, 5]}, {0, 5}), ("standard", {0, 1, 2, 3})):
        sim.edit(ReplaceNetwork(profiled(network(), profile)))
        sim.converge()
        assert {key[0] for key in sim.network.switches["a"].rules} == tables
