"""Traces, and the problems that only a real switch can show, on Open vSwitch's dummy datapath."""

import json
import subprocess
from itertools import count

import pytest

from control import rig
from control.rig import RING, no_loss, refusal, write
from stackweave.control.tracing.packets import is_trace
from stackweave.flows.packet import Packet, Shim, decode
from stackweave.flows.rules import IPV6
from stackweave.lab.controller import ANY_PORT
from stackweave.lab.processes import wait_for
from testbed import STACKWEAVE, controlled

pytestmark = pytest.mark.ovs

# h3 is on a switch of its own, so nothing has a path to it.
NETWORK = RING | {
    "nodes": RING["nodes"] | {"b": {"dpid": 2**60 + 1}, "f": {}},
    "hosts": RING["hosts"] | {"h3": {"at": "f"}},
}


@pytest.fixture(scope="module")
def ring(tmp_path_factory):
    with controlled(write(tmp_path_factory.mktemp("ring"), NETWORK)) as (dummy, controller):
        yield dummy, controller


def trace(controller, source="h1", destination="h2", **more):
    return controller.send("POST", "traces", {"source": source, "destination": destination, **more})


def switches(result):
    return "".join(hop["switch"] for hop in result["hops"])


def command(controller, *words):
    done = subprocess.run([*STACKWEAVE, *words, "--api", controller.url], capture_output=True, text=True)
    return done.returncode, done.stdout + done.stderr


def messages(controller, kind):
    return [each["message"] for each in controller.get("status")["problems"] if each["kind"] == kind]


def assert_left_nothing(dummy):
    """No host got a trace's packet, and no switch keeps its rules. Gives the packets that links carried."""
    carried = [(plug, frame) for plug, frame in dummy.captured() if is_trace(frame)]
    assert carried and not {plug for plug, _ in carried} & {host.plug for host in dummy.wiring.hosts.values()}
    for bridge in dummy.names.bridge.values():
        assert "hard_timeout" not in dummy.ovs.ofctl("dump-flows", bridge)
    return carried


def test_a_trace_shows_the_headers_that_the_links_carried_and_disturbs_nothing(ring):
    dummy, controller = ring
    sent = rig.sent(controller)
    with no_loss(dummy):
        result = trace(controller)
    assert (result["delivered"], result["matches"], result["last_switch"]) == (True, True, "c")
    assert (switches(result), result["size"], rig.sent(controller)) == ("abc", 1500, sent)
    peers = dummy.wiring.peers()
    assert {
        (peers[plug].switch, peers[plug].port, len(frame), decode(frame)[0].labels[-1].label)
        for plug, frame in assert_left_nothing(dummy)
    } == {(hop["switch"], hop["port"], hop["frame_bytes"], hop["labels"][-1]) for hop in result["hops"][1:]}


def test_a_trace_follows_the_policy_that_takes_its_traffic(ring):
    dummy, controller = ring
    h1, h2 = (str(dummy.wiring.hosts[name].address.ip) for name in ("h1", "h2"))
    web = {
        "source": h1,
        "destination": h2,
        "protocol": "tcp",
        "port": 80,
        "via": [hex(dummy.wiring.dpids["d"])],
    }
    assert controller.send("PUT", "policies/web", web)["via"] == ["d"]
    controller.wait_until_converged()
    result = trace(controller, h1, h2, protocol="tcp", port=80)
    assert (switches(result), result["policy"], result["matches"]) == ("aedc", "web", True)
    status, text = command(controller, "trace", "--all", "--protocol=icmp")
    assert (status, text) == (0, "7 traces: 3 delivered on their paths, 4 without a path, 0 failed\n")
    controller.send("DELETE", "policies/web")
    controller.wait_until_converged()
    assert_left_nothing(dummy)


def test_another_programs_rule_is_reported_and_a_trace_finds_it(ring):
    dummy, controller = ring
    assert command(controller, "status") == (0, "healthy: 6 of 6 switches connected, converged\n")
    dummy.ovs.ofctl("add-flow", "a", "cookie=5,priority=0,actions=drop")
    dummy.ovs.ofctl("add-flow", "b", "cookie=5,priority=60000,mpls,reg1=0,actions=drop")
    status, text = command(controller, "trace", "h1", "h2")
    assert status == 1 and "lost after b" in text and "b does not send it on" in text
    wait_for(lambda: messages(controller, "foreign-rule"), "the audit")
    status, text = command(controller, "status")
    assert (
        status == 1
        and text.startswith("1 problem")
        and "on b takes packets from ours: table=0,priority=60000" in text
    )
    metrics = rig.read(controller, "/metrics")
    assert "stackweave_healthy 0" in metrics and 'stackweave_problems{kind="foreign-rule"} 1' in metrics

    dummy.ovs.ofctl("del-flows", "b", "cookie=5/-1")
    dummy.ovs.ofctl("add-flow", "c", "cookie=5,table=3,priority=60000,actions=drop")
    result = trace(controller, size=96)
    assert (result["delivered"], result["last_switch"]) == (False, "c")
    dummy.ovs.ofctl("del-flows", "c", "cookie=5/-1")
    wait_for(lambda: controller.get("status")["healthy"], "the problem to clear")
    assert_left_nothing(dummy)


def test_a_trace_that_cannot_be_made_says_why(ring):
    _, controller = ring
    result = trace(controller, "h1", "h3")
    assert (result["delivered"], result["last_switch"], result["path"]) == (False, "a", None)
    for body, status, words in (
        ({"destination": "h22"}, 404, "did you mean 'h2'"),
        ({"destination": "c"}, 400, "'c' is a switch"),
        ({"destination": "h1"}, 400, "two different hosts"),
        ({"size": 20}, 400, "size"),
        ({"protocol": "icmp", "port": 1}, 400, "a port needs"),
    ):
        code, detail = refusal(controller, "POST", "traces", {"source": "h1", "destination": "h2"} | body)
        assert code == status and words in detail


def test_drops_and_traffic_are_counted(ring):
    dummy, controller = ring
    h1, h2, h3 = dummy.wiring.hosts.values()
    labelled = Packet.between(h1, h2)._replace(labels=(Shim(99, 0, 9),))
    expected = ["h1 that carry a label", "path: h1 -> h3", "all that host h3 sends", "b drops packets"]

    def dropped():
        dummy.send("h1", labelled.encode(bytes(20)))
        dummy.send("h1", Packet.between(h1, h3).encode(bytes(20)))
        for _ in range(10):
            dummy.send("h1", rig.datagram(dummy, bytes(1000)))
            dummy.receive("h2")
        dummy.send("h2", Packet.between(h2, h1)._replace(destination=1).encode(bytes(20)))
        dummy.send("h3", Packet.between(h3, h1)._replace(ip_type=IPV6).encode(bytes(20)))
        dummy.ovs.call("ovs-appctl", "netdev-dummy/receive", "b-eth2", labelled.encode(bytes(20)).hex())
        found = " ".join(messages(controller, "packets-dropped"))
        return all(words in found for words in expected)

    wait_for(dropped, "the drop counters", 30)
    assert not any("h2" in message for message in messages(controller, "packets-dropped"))
    forward, backward = controller.get("links")[0]["traffic"].values()
    assert forward["bits_per_second"] > 5 * backward["bits_per_second"] and backward["packets"] > 0
    assert forward["bits_per_second"] / forward["packets_per_second"] == pytest.approx(8 * 1046, rel=0.25)
    assert 'stackweave_link_bytes_total{from="a",port="2",to="b"}' in rig.read(controller, "/metrics")
    wait_for(lambda: controller.get("status")["healthy"], "the problems to clear", 30)


def test_a_large_dpid_survives_a_tool_that_reads_numbers_as_doubles(ring):
    _, controller = ring
    rounded = json.loads(json.dumps(controller.get("network")), parse_int=lambda text: int(float(text)))
    assert controller.send("PUT", "network?dry_run=true", rounded)["nodes"]["changed"] == []
    for dpid in ("1000000000000001", "0x1000000000000001", str(2**60 + 1)):
        assert controller.get(f"switches/{dpid}/flows")["name"] == "b"
    assert controller.send("PUT", f"switches/{dpid}/drain?dry_run=true", {})["nodes"]["changed"] == ["b"]
    address = controller.get("hosts")[0]["address"]
    assert controller.get("paths", source=address, destination=dpid)["hops"][-1]["to"] == "b"


@pytest.mark.parametrize(("net", "option"), [("loop", "--wire=labels"), ("nested", "--wire=native")])
def test_every_pair_is_traced_through_tunnels(net, option):
    with controlled(net, option) as (dummy, controller):
        if option == "--wire=native":
            dummy.add_tunnels()
        wait_for(lambda: controller.get("status")["healthy"], "the ports")
        routed = [each for each in controller.send("POST", "traces/all", {}) if each["path"]]
        assert routed and [each["reason"] for each in routed if not each["matches"]] == []
        for each in routed:
            assert [hop["switch"] for hop in each["hops"]] == [hop["to"] for hop in each["path"]["hops"][:-1]]
        assert_left_nothing(dummy)


def test_any_path_of_equal_cost_matches_and_a_switch_that_is_away_is_passed_over(tmp_path):
    square = RING | {
        "nodes": [*"abcd"],
        "links": [{"from": a, "to": b} for a, b in ("ab", "bc", "cd", "da")],
    }
    with controlled(write(tmp_path, square), "--ecmp") as (dummy, controller):
        taken = set()

        def both_taken():
            result = trace(controller, protocol="tcp", port=next(ports), size=96)
            assert result["matches"] and result["path"]["hops"][1]["to"] == result["hops"][1]["switch"]
            taken.add(switches(result))
            return taken == {"abc", "adc"}

        ports = count(1)
        wait_for(both_taken, "a flow on each path", 30)
        dummy.set_link(2, up=False)
        rig.settle(controller, "up", "up", "down", "up")
        rig.point(dummy, "b", f"tcp:{ANY_PORT.claim()}")  # A free port, where nothing listens.
        wait_for(lambda: messages(controller, "switch-disconnected"), "b to be away")
        result = trace(controller)
        assert (result["delivered"], result["matches"], result["last_switch"]) == (True, False, "c")
        assert "at b" in result["reason"]
        assert_left_nothing(dummy)
