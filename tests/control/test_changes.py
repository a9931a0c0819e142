"""Reloads, policies, audits and the limits of switches, with packets through Open vSwitch's dummy datapath."""

import signal
from contextlib import closing

import pytest

from control import rig
from control.rig import (
    RING,
    Relay,
    assert_holds,
    no_loss,
    point,
    reconnect,
    refusal,
    ring,
    route,
    sent,
    set_port,
    settle,
    takes,
    write,
)
from stackweave.flows.modes import compile_network
from stackweave.flows.rules import COOKIE
from stackweave.lab.controller import controlling
from stackweave.lab.dummy import dummy_network
from stackweave.lab.processes import wait_for
from testbed import FRAMEWORKS, controlled

pytestmark = pytest.mark.ovs
UP = "up"
DETOUR = {
    "name": "long way'; --",
    "source": "h1",
    "destination": "h2",
    "protocol": "udp",
    "port": 53,
    "via": ["d"],
}


@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_reloads_move_paths_without_loss_and_audits_mend(tmp_path, framework):
    with controlled(write(tmp_path, RING), f"--framework={framework}") as (dummy, controller):
        before = sent(controller)
        preview = controller.send("PUT", "network?dry_run=true", ring(ab=9))
        assert (preview["applied"], preview["links"]["changed"]) == (False, ["a - b"])
        assert preview["rules"]["changed"] and sent(controller) == before
        with no_loss(dummy):
            for cost in (9, 1, 9):
                controller.send("PUT", "network", ring(ab=cost))
        assert route(dummy) == "acde"

        assert refusal(controller, "PUT", "network", {**RING, "links": [["a", "z"]]})[0] == 400
        cramped = {**RING, "nodes": {**RING["nodes"], "b": {"max_flows": 3}}}
        assert "max_flows of 3" in refusal(controller, "PUT", "network", cramped)[1]
        (tmp_path / "net.json").write_text("nodes: [a\n")
        controller.process.send_signal(signal.SIGHUP)
        wait_for(lambda: "old network stays" in (controller.get("status")["last_error"] or ""), "the refusal")
        assert route(dummy) == "acde"
        write(tmp_path, RING)
        controller.process.send_signal(signal.SIGHUP)
        takes(dummy, "abc")
        controller.wait_until_converged(30)

        dummy.ovs.ofctl("mod-flows", "b", "table=2,mpls,actions=drop")
        dummy.ovs.ofctl("del-groups", "a")
        dummy.ovs.ofctl("add-flow", "c", f"cookie={COOKIE},table=1,priority=999,tcp,tp_src=80,actions=drop")
        wait_for(
            lambda: all(controller.get(f"switches/{name}/flows")["in_sync"] for name in "abc"), "the audits"
        )
        assert_holds(dummy, compile_network(rig.network()))
        takes(dummy, "abc")


def test_policies_steer_count_follow_failures_and_survive_a_crash(tmp_path):
    net, state = write(tmp_path, RING), f"--state={tmp_path / 'state'}"
    with controlled(net, state) as (dummy, first):
        assert first.send("POST", "policies", DETOUR)["segments"]
        takes(dummy, "acde", port=53)
        assert route(dummy) == "abc"
        wait_for(lambda: first.get("policies")[0]["packets"], "the counter")
        set_port(dummy, "a-eth3", "down")
        settle(first, UP, UP, UP, UP, "down")
        takes(dummy, "abccd", port=53)
        set_port(dummy, "c-eth3", "down")
        settle(first, UP, UP, "down", UP, "down")
        assert (first.get("policies")[0]["state"], route(dummy, 53, 0.5)) == ("infeasible", None)
        set_port(dummy, "c-eth3", "up")
        # A host in front of the others, which would take h1's port and address if nothing were pinned.
        first.send("PUT", "network", {**RING, "hosts": {"h0": {"at": "a"}, **RING["hosts"]}})
        settle(first, UP, UP, UP, UP, "down")
        hosts = first.get("hosts")
        first.process.kill()
        first.process.wait()
        with controlling(net, [state]) as second:
            reconnect(dummy, second)
            (policy,) = second.get("policies")
            assert policy.items() >= (DETOUR | {"state": "installed"}).items()
            assert (sent(second), second.get("hosts")) == ({}, hosts)
            assert route(dummy, port=53) == "abccd"
            second.send("DELETE", "policies/long%20way'%3B%20--")
            takes(dummy, "abc", port=53)


@pytest.mark.parametrize("known", [True, False], ids=["from table features", "from the error"])
def test_a_full_table_is_traced_and_leaves_nothing_half_installed(tmp_path, known):
    def limit():
        table = ["--id=@t", "create", "flow_table", "flow_limit=1", "overflow_policy=refuse"]
        dummy.ovs.vsctl(table, ["set", "bridge", "d", "flow_tables:2=@t"])

    net = write(tmp_path, ring(ab=9) if known else RING)
    with dummy_network(rig.network()) as dummy, controlling(net, ["--no-protect"]) as controller:
        controller.wait_until_listening()
        if known:
            limit()
            dummy.connect(controller.listen)
        else:
            reconnect(dummy, controller)
            limit()
            with no_loss(dummy):
                controller.send("PUT", "network", ring(ab=9))
        (fault,) = wait_for(lambda: controller.get("status")["refused"], "the refusal")
        assert (fault["switch"], fault["paths"]) == ("d", [["h1", "h2"], ["h2", "h1"]])
        from_features = "table 2 is full, since its features give it a size of 1"
        assert fault["cause"] == (from_features if known else "OFPFMFC_TABLE_FULL")
        wait_for(
            lambda: all(controller.get(f"switches/{s}/flows")["in_sync"] for s in "abcde"), "the rollback"
        )
        assert "mpls_label" not in dummy.ovs.ofctl("dump-flows", "e")
        assert route(dummy, seconds=0.5) is None if known else route(dummy) == "abc"
        assert not controller.get("status")["converged"]


def test_a_plain_switch_needs_no_bundles_or_groups_and_a_stalled_one_holds_up_nobody(tmp_path):
    def plain(message):
        about_groups = message[1] == 15 or (message[1] == 18 and message[9] in (7, 8, 12))
        return (1, 1) if message[1] == 4 or about_groups else None

    with dummy_network(rig.network()) as dummy, controlling(write(tmp_path, RING)) as controller:
        controller.wait_until_listening()
        with closing(Relay(controller, plain)) as first, closing(Relay(controller)) as second:
            for bridge in "abcde":
                point(
                    dummy,
                    bridge,
                    {"a": first.target, "b": second.target}.get(bridge, f"tcp:{controller.listen}"),
                )
            controller.wait_until_converged(60)
            a, b, *_ = controller.get("switches")
            assert (a["bundles"], a["fast_failover"], b["bundles"], b["fast_failover"]) == (
                False,
                False,
                True,
                True,
            )
            assert {"switch": "a", "towards": "b", "port": 2, "traffic": "all"} in controller.get(
                "unprotected"
            )
            takes(dummy, "abc")
            second.flowing.clear()
            with no_loss(dummy):
                controller.send("PUT", "network", ring(bc=9))
            takes(dummy, "acde")
            assert controller.get("status")["connected"] == 5
            second.flowing.set()
            settle(controller, UP, UP, UP, UP, UP)
