"""Discovery, failures and restarts, with packets through Open vSwitch's dummy datapath."""

import random
from dataclasses import replace

import pytest

from control import rig
from control.rig import RING, assert_holds, no_loss, point, reconnect, sent, set_port, settle, takes, write
from stackweave.control.observe.probes import Probe, seal
from stackweave.flows.choices import Choices
from stackweave.flows.modes import compile_network
from stackweave.lab.controller import controlling
from stackweave.lab.dummy import dummy_network
from stackweave.lab.processes import wait_for
from stackweave.network.addressing import assign_wiring
from testbed import controlled

pytestmark = pytest.mark.ovs
UP = "up"


def cable(dummy, near, far, port):
    """A new cable between the same port number of two bridges."""
    for bridge, option in ((near, "pstream=punix"), (far, "stream=unix")):
        settings = ["type=dummy", f"ofport_request={port}", f"options:{option}:{dummy.ovs.folder}/new{port}"]
        dummy.ovs.vsctl(
            ["add-port", bridge, f"{bridge}-{port}"], ["set", "interface", f"{bridge}-{port}", *settings]
        )


@pytest.mark.parametrize(
    "options",
    [["--framework=os-ken"], pytest.param(["--framework=ryu", "--mode=dcr"], marks=pytest.mark.ryu)],
)
def test_links_that_fail_fall_silent_appear_and_flap(tmp_path, options):
    with controlled(write(tmp_path, RING), *options) as (dummy, controller):
        takes(dummy, "abc")
        set_port(dummy, "a-eth2", "down")
        settle(controller, "down", UP, UP, UP, UP)
        takes(dummy, "acde")
        set_port(dummy, "a-eth2", "up")
        settle(controller, UP, UP, UP, UP, UP)
        takes(dummy, "abc")

        dummy.ovs.ofctl(
            "mod-port", "b", "2", "no-forward"
        )  # The port stays up, and drops all in one direction.
        settle(controller, UP, "silent", UP, UP, UP)
        takes(dummy, "acde")

        cable(dummy, "a", "c", 7)
        settle(controller, UP, "silent", UP, UP, UP, UP)
        takes(dummy, "c")  # The new cable is not captured, so only the last switch shows.
        assert "a:7 - c:7 is not in the file" in controller.get("status")["cabling"][0]

        def flap():
            for state, expected in (("down", {"down"}), ("up", {UP, "damped"})):
                set_port(dummy, "a-7", state)
                wait_for(lambda: controller.get("links")[5]["state"] in expected, state)  # noqa: B023
            return controller.get("links")[5]["state"] == "damped"

        assert not flap()
        wait_for(flap, "the link to be damped")
        takes(dummy, "acde")


def test_a_host_cannot_forge_a_link(tmp_path):
    hosts = {**RING["hosts"], "h3": {"at": "d"}}
    # The controller does not know of h3 or h2, so it takes their ports for ones that may hold a link.
    known = {**RING, "hosts": {"h1": {"at": "a"}}}
    with (
        dummy_network(rig.network({**RING, "hosts": hosts})) as dummy,
        controlling(write(tmp_path, known)) as controller,
    ):
        reconnect(dummy, controller)
        genuine = dummy.receive("h2")
        for host, claim in (("h2", (4, 1)), ("h3", (3, 1))):
            dummy.send(host, seal(Probe(*claim, 1e12), b"a guess"))
        dummy.send("h1", genuine)
        wait_for(
            lambda: 'probes_total{fate="rejected"} 2' in rig.read(controller, "/metrics"), "the forgeries"
        )
        wait_for(
            lambda: "the port of host h1" in rig.read(controller, "/api/v1/events?follow=false"), "the copy"
        )
        settle(controller, UP, UP, UP, UP, UP)


def test_a_restart_sends_nothing_even_with_other_cabling_and_a_link_down(tmp_path):
    real = rig.ring()
    for number, link in enumerate(real["links"]):
        link["ports"] = [20 + number, 30 + number]
    typed = rig.ring()
    typed["links"][1]["ports"] = [8, 9]
    net = write(tmp_path, typed)
    with dummy_network(rig.network(real)) as dummy, controlling(net) as first:
        reconnect(dummy, first)
        assert [link["ports"] for link in first.get("links")] == [link["ports"] for link in real["links"]]
        assert first.get("status")["cabling"] == ["the link from b to c is on ports 21 and 31, not 8 and 9"]
        set_port(dummy, "a-eth20", "down")
        settle(first, "down", UP, UP, UP, UP)
        dummy.ovs.ofctl("add-flow", "d", "cookie=5,table=9,actions=drop")
        with no_loss(dummy):
            first.process.kill()
            with controlling(net) as second:
                second.wait_until_listening()
                for count, bridge in enumerate("dbeac", 1):
                    point(dummy, bridge, f"tcp:{second.listen}")
                    wait_for(lambda: second.get("status")["connected"] == count, bridge)  # noqa: B023
                second.wait_until_converged(60)
                assert sent(second) == {}
        assert "cookie=0x5," in dummy.ovs.ofctl("dump-flows", "d")
        takes(dummy, "acde")


def test_a_switch_that_loses_its_controller_keeps_its_hosts_and_is_passed_by(tmp_path):
    with controlled(write(tmp_path, RING)) as (dummy, controller):
        with no_loss(dummy):
            point(dummy, "b", "tcp:127.0.0.1:1")
            wait_for(
                lambda: len(controller.get("paths", source="h1", destination="h2")["hops"]) == 5, "a detour"
            )
        takes(dummy, "acde")
        assert not controller.get("status")["converged"]
        point(dummy, "b", f"tcp:{controller.listen}")
        settle(controller, UP, UP, UP, UP, UP)
        with no_loss(dummy):
            point(dummy, "c", "tcp:127.0.0.1:1")
            wait_for(
                lambda: controller.get("paths", source="h1", destination="h2").get("drained") == ["c"],
                "c to be drained",
            )
        takes(dummy, "abc")


def test_strange_switches_are_reported_and_harm_nothing(tmp_path):
    with controlled(write(tmp_path, RING)) as (dummy, controller):
        before = sent(controller)
        for bridge, dpid, version, words in (
            ("alien", 0x99, "OpenFlow13", "has dpid 0x99, which no node has"),
            ("twin", 2, "OpenFlow13", "claims 0x2, which b at"),
            ("old", 0x98, "OpenFlow10", "speaks 1.0, not 1.3"),
        ):
            settings = ["datapath_type=dummy", "fail_mode=secure", f"protocols={version}"]
            settings += [f"other_config:datapath-id={dpid:016x}", "other_config:disable-in-band=true"]
            dummy.ovs.vsctl(["add-br", bridge], ["set", "bridge", bridge, *settings])
            point(dummy, bridge, f"tcp:{controller.listen}")
            wait_for(lambda: words in (controller.get("status")["last_error"] or ""), words)  # noqa: B023
        assert controller.get("status")["unknown_switches"] == ["0000000000000099"]
        assert "priority" not in dummy.ovs.ofctl("dump-flows", "alien") + dummy.ovs.ofctl(
            "dump-flows", "twin"
        )
        settle(controller, UP, UP, UP, UP, UP)
        assert sent(controller) == before
        takes(dummy, "abc")


# Schemes that have landmarks keep them across changes, and so may differ from a fresh computation.
@pytest.mark.parametrize(("seed", "mode"), [(1, "multilayer"), (2, "shortest")])
def test_after_any_events_the_switches_hold_a_fresh_computation(tmp_path, seed, mode):
    chance, document, down = random.Random(seed), rig.ring(), set()
    cables = assign_wiring(rig.network()).cables
    with controlled(write(tmp_path, document), "--damping=0", f"--mode={mode}") as (dummy, controller):
        for _ in range(3):
            for event in chance.choices(["link", "link", "reload", "wipe", "reconnect"], k=6):
                index, bridge = chance.randrange(5), chance.choice("abcde")
                if event == "link":
                    down ^= {index}
                    set_port(
                        dummy, dummy.names.interface(cables[index][0]), "down" if index in down else "up"
                    )
                elif event == "reload":
                    document["links"][index]["cost"] = chance.randint(1, 5)
                    controller.send("PUT", "network", document)
                elif event == "wipe":
                    dummy.ovs.ofctl("del-flows", bridge, f"table={chance.randrange(4)}")
                    dummy.ovs.ofctl("del-groups", bridge)
                else:
                    dummy.ovs.call("ovs-appctl", "bridge/reconnect", bridge)
            wait_for(
                lambda: all(controller.get(f"switches/{s}/flows")["in_sync"] for s in "abcde"), "the audits"
            )
            settle(controller, *("down" if index in down else UP for index in range(5)))
            whole = rig.network(document)
            links = [
                replace(k, ports=(a.port, b.port)) for k, (a, b) in zip(whole.links, cables, strict=True)
            ]
            left = replace(whole, links=[link for index, link in enumerate(links) if index not in down])
            assert_holds(dummy, compile_network(left, Choices(mode)))


def test_ports_that_a_switch_lacks_and_cables_that_stay_in_use_are_reported(tmp_path):
    with controlled(write(tmp_path, RING)) as (dummy, controller):
        assert controller.get("status")["cabling"] == []
        told = controller.send("PUT", "network?dry_run=true", RING | {"links": RING["links"][:3]})["warnings"]
        assert len(told) == 2 and all("is used at cost 1" in warning for warning in told)

        controller.send("PUT", "network", RING | {"hosts": RING["hosts"] | {"h2": {"at": "c", "port": 40}}})
        assert "h2 is expected on port 40 of c" in controller.get("status")["cabling"][0]
        controller.send("PUT", "network", RING)
        takes(dummy, "abc")
        assert controller.get("status")["cabling"] == []

    with controlled("4in6", "--wire=native") as (dummy, controller):
        assert len(controller.get("status")["cabling"]) == 2
        dummy.add_tunnels()
        wait_for(lambda: not controller.get("status")["cabling"], "the tunnel ports")
        dummy.ovs.vsctl(["del-port", "sw1.gre"])
        wait_for(lambda: controller.get("status")["cabling"], "the report")
        assert "paris lacks ports of the native wire (65001)" in controller.get("status")["cabling"][0]
        wait_for(lambda: "(65001)" in rig.read(controller, "/api/v1/events?follow=false"), "the event")
