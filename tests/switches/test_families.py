"""Real packets through Open vSwitch, each bridge behind a proxy that plays one family of switches."""

import json
from contextlib import ExitStack, closing, contextmanager

import pytest

from control.rig import point, write
from control.test_traces import assert_left_nothing
from stackweave.flows import ofctl
from stackweave.flows.choices import Choices
from stackweave.flows.modes import compile_network
from stackweave.flows.packet import Packet, decode
from stackweave.lab.controller import controlling
from stackweave.lab.dummy import dummy_network
from stackweave.lab.processes import wait_for
from stackweave.network import profiles
from stackweave.network.document import from_document
from switches.lesser import FAMILIES, Proxy, Quirks

pytestmark = pytest.mark.ovs

EVERY = [*FAMILIES, "open-vswitch"]
WITH_MPLS = [name for name in EVERY if "mpls" not in FAMILIES.get(name, {}).get("lacks", "")]


def ring(names, named):
    """Each switch has a host, and is named after its family. Cisco's needs the file's leave to set its tables."""
    nodes = {name: {"profile": name} if named else {} for name in names}
    if "cisco-c9300" in nodes:
        nodes["cisco-c9300"] = {
            "profile": {"set_pipeline": True} | ({"like": "cisco-c9300"} if named else {})
        }
    links = [
        {"from": a, "to": b, "ports": [2, 3]} for a, b in zip(names, [*names[1:], names[0]], strict=True)
    ]
    return {
        "nodes": nodes,
        "links": links,
        "hosts": {f"at-{name}": {"at": name, "port": 1} for name in names},
    }


@contextmanager
def proxied(folder, document, *options):
    quirks = {name: Quirks(**FAMILIES[name]) for name in document["nodes"] if name in FAMILIES}
    with ExitStack() as stack:
        controller = stack.enter_context(controlling(write(folder, document), options))
        dummy = stack.enter_context(dummy_network(from_document(document)))
        controller.wait_until_listening()
        for name, bridge in dummy.names.bridge.items():
            target = f"tcp:{controller.listen}"
            if name in quirks:
                target = stack.enter_context(closing(Proxy(controller.listen[:2], quirks[name]))).target
            point(dummy, bridge, target)
            if name in quirks and (first := quirks[name].tables[0]):
                dummy.ovs.ofctl("add-flow", bridge, f"priority=0,actions=goto_table:{first}")
        yield dummy, controller, quirks


def converge(controller):
    wait_for(lambda: controller.status()["converged"], "the switches to be programmed", 60)


def assert_packets_arrive(dummy):
    """From each host to its two neighbours, and to the hosts beyond those."""
    hosts, names = dummy.wiring.hosts, list(dummy.wiring.hosts)
    pairs = {
        (name, names[(at + step) % len(names)]) for at, name in enumerate(names) for step in (-2, -1, 1, 2)
    }
    for source, destination in sorted(pairs):
        mark = f"{source}>{destination}".encode()
        dummy.send(source, Packet.between(hosts[source], hosts[destination]).encode(bytes(8) + mark))
        while (frame := dummy.receive(destination)) and not frame.endswith(mark):
            pass
        assert frame, mark
        packet = decode(frame)[0]
        assert (packet.labels, packet.eth_dst.to_bytes(6).hex(":")) == ((), hosts[destination].mac)


def assert_rides_out_a_cut(dummy, controller):
    for up, state in ((False, "down"), (True, "up")):
        dummy.set_link(0, up)
        wait_for(
            lambda state=state: controller.get("links")[0]["state"] == state, f"the link to be {state}", 30
        )
        converge(controller)
        dummy.ovs.call("ovs-appctl", "revalidator/wait")
        assert_packets_arrive(dummy)


def test_the_proxy_plays_every_family():
    assert {*EVERY, "standard"} == set(profiles.FAMILIES)


@pytest.mark.parametrize(
    ("names", "choices"),
    [(EVERY, Choices(wire="mac")), (WITH_MPLS, Choices()), (EVERY, Choices("dcr"))],
    ids=["mac", "labels", "compact"],
)
def test_named_profiles_carry_packets_with_no_refusal(tmp_path, names, choices):
    document = ring(names, named=True)
    with proxied(tmp_path, document, *choices.arguments()) as (dummy, controller, quirks):
        converge(controller)
        assert_packets_arrive(dummy)
        program = compile_network(from_document(document), choices)
        for name in names:
            held = controller.get(f"switches/{name}/flows")
            assert held["in_sync"] and held["profile_source"] == "file"
            printed = {ofctl.place_text(rule) for rule in program.rules[name]}
            assert printed <= {
                each["rule"].split(",", 1)[1].split(",actions")[0] for each in held["installed"]
            }
        traces = controller.send("POST", "traces/all", {})
        assert len(traces) == len(names) * (len(names) - 1)
        assert [each["reason"] for each in traces if not each["matches"]] == []
        assert_left_nothing(dummy)
        if names is WITH_MPLS:
            assert_rides_out_a_cut(dummy, controller)
        bundle_probe = (1, 3)
        assert {name: {*own.refusals} - {bundle_probe} for name, own in quirks.items()} == {
            n: set() for n in quirks
        }
        assert controller.status()["problems"] == []


@pytest.mark.parametrize(("names", "wire"), [(EVERY, "mac"), (WITH_MPLS, "labels")], ids=["mac", "labels"])
def test_traits_are_found_with_no_profile(tmp_path, names, wire, cli):
    with proxied(tmp_path, ring(names, named=False), f"--wire={wire}") as (dummy, controller, _):
        converge(controller)
        assert_packets_arrive(dummy)
        traits = {each["name"]: each["traits"] for each in controller.get("switches")}

        def found(name, trait):
            return traits[name][trait]["value"], traits[name][trait]["source"]

        assert found("single-table", "tables") == ([0], "refusals")
        assert found("allied-telesis", "ttl") == (False, "refusals")
        assert found("noviflow", "metadata") == found("lagopus", "groups") == (False, "features")
        assert found("open-vswitch", "ttl") == (True, "default")
        if wire == "labels":
            assert found("bofuss", "set_on_push") == (False, "refusals")
            assert traits["bofuss"]["set_on_push"]["evidence"] == "OFPBAC_MATCH_INCONSISTENT"
            return
        assert found("aruba", "tables") == ([100, 200], "features")
        wait_for(
            lambda: controller.get("switches/dell-os10/flows")["traits"]["cookies"]["value"] is False,
            "an audit",
            20,
        )
        assert_inspects(dummy, controller, cli)


def assert_inspects(dummy, controller, cli):
    def held():
        listings = (
            (kind, bridge)
            for kind in ("dump-flows", "dump-groups")
            for bridge in ("aruba", "bofuss", "dell-os10", dummy.names.bridge["open-vswitch"])
        )
        return [sorted(dummy.ovs.ofctl("--no-stats", *each).splitlines()[1:]) for each in listings]

    before, api = held(), ("--api", controller.api)
    lacking = dict.fromkeys(["mpls", "ttl", "groups", "metadata", "cookies", "meters", "extensions"], False)
    expected = {
        "open-vswitch": "standard",
        "bofuss": {"groups": False, "set_on_push": False, "extensions": False},
        "dell-os10": {"tables": [0], **lacking},
        "aruba": {"tables": [100, 200], "mpls": False, "ttl": False, "metadata": False, "extensions": False},
    }
    for name, profile in expected.items():
        assert cli("inspect", name, *api, "--json").json["profile"] == profile
    printed = cli("inspect", "aruba", *api).out
    assert "refused: OFPBAC_BAD_TYPE" in printed and "--wire mac" in printed
    assert printed.splitlines()[-1] == "profile: " + json.dumps(expected["aruba"]).replace('"', "")
    assert "did you mean 'aruba'" in cli("inspect", "arbua", *api).err
    assert held() == before


def test_the_native_wire_runs_in_any_tables():
    document = ring(["a", "b", "c"], named=False)
    document["nodes"]["b"] = {"profile": {"tables": [0, 10, 20, 30, 40, 50]}}
    program = compile_network(from_document(document), Choices(wire="native"))
    assert {rule.table for rule in program.rules["b"]} >= {10, 30}
    with dummy_network(program.network) as dummy:
        dummy.add_tunnels()
        dummy.install(program)
        assert_packets_arrive(dummy)
