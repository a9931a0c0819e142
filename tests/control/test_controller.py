"""`stackweave run` against Open vSwitch's dummy datapath, on each framework."""

import json
import socket
import subprocess
from collections import Counter

import pytest

from control.rig import reconnect, sent
from stackweave import load
from stackweave.flows.modes import compile_network
from stackweave.flows.rules import COOKIE
from stackweave.lab.controller import controlling
from stackweave.lab.dummy import dummy_network
from stackweave.lab.processes import wait_for
from testbed import FRAMEWORKS, STACKWEAVE, assert_carries_its_paths, controlled

pytestmark = pytest.mark.ovs


@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_switches_are_programmed_and_followed(framework):
    with controlled("nested", f"--framework={framework}") as (dummy, controller):
        assert len(assert_carries_its_paths(dummy, compile_network(load("nested")))) == 4
        assert controller.get("status")["framework"] == framework
        wait_for(
            lambda: (
                sum(r["packets"] for r in controller.get("switches/core/flows")["installed"] if r["table"])
                == 4
            ),
            "counters",
        )
        assert controller.get("switches/core/flows")["in_sync"]

        dummy.ovs.call("ovs-appctl", "netdev-dummy/set-admin-state", "core-eth1", "down")
        wait_for(
            lambda: [link["up"] for link in controller.get("links")] == [True, False, True, True], "the port"
        )
        dummy.ovs.vsctl(["del-controller", "east"])
        wait_for(lambda: controller.get("status")["connected"] == 4, "the switch to be missed", 10)
        assert not controller.get("status")["converged"]
        assert controller.get("switches/east/flows")["installed"] is None
        controller.process.terminate()
        assert controller.process.wait(10) == 0


def test_only_the_difference_is_sent():
    program = compile_network(load("geant"))
    with (
        dummy_network(program.network) as dummy,
        controlling("geant") as controller,
    ):
        # Open vSwitch empties its tables when it is first given a controller.
        dummy.connect(controller.listen._replace(port=1))
        dummy.install(program)
        ofctl = dummy.ovs.ofctl
        ofctl("del-flows", "DE", "table=0,in_port=1")
        ofctl("add-flow", "NL", f"cookie={COOKIE},table=0,priority=1,actions=NORMAL")
        ofctl("add-flow", "UK", f"cookie={COOKIE},table=2,priority=7,tcp,tp_dst=80,actions=drop")
        ofctl("add-flow", "UK", "cookie=5,table=9,actions=drop")
        reconnect(dummy, controller)
        metered = Counter(
            {name: ofctl("dump-flows", dummy.names.bridge[name]).count("meter:") for name in program.rules}
        )
        assert sent(controller) == metered + Counter(["DE", "NL", "UK"])
        assert all(controller.get(f"switches/{name}/flows")["in_sync"] for name in program.rules)
        assert "cookie=0x5," in ofctl("dump-flows", "UK")


def test_a_learnt_mac_address_is_used_and_survives_a_restart():
    with controlled("4in6") as (dummy, first):
        question = dummy.receive("h2")
        mac = bytes.fromhex("525400aabbcc")
        reply = question[6:12] + mac + question[12:21] + b"\2" + mac + question[38:42] + question[22:32]
        dummy.send("h2", reply)
        wait_for(lambda: "52:54:00:aa:bb:cc" in dummy.ovs.ofctl("dump-flows", "lyon"), "the delivery rule")
        first.process.kill()
        with controlling("4in6") as second:
            reconnect(dummy, second)
            assert sent(second) == {}
            assert second.get("hosts")[1]["mac"] == "52:54:00:aa:bb:cc"


@pytest.mark.parametrize("option", ["--listen", "--api"])
def test_a_port_in_use_gets_a_clear_error(option):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        options = {"--listen": "0", "--api": "0", option: f"127.0.0.1:{taken.getsockname()[1]}"}
        command = [*STACKWEAVE, "run", "4in6", *(f"{name}={value}" for name, value in options.items())]
        done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.returncode == 1
    assert f"the port is in use; choose another with {option}" in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_a_large_network_starts_and_reloads(tmp_path, framework):
    def star(cost):
        return {
            "nodes": {f"s{n}": {} for n in range(201)},
            "links": [{"from": "s0", "to": f"s{n}", "cost": cost} for n in range(1, 201)],
            "hosts": {f"h{n}": {"at": f"s{1 + n % 2}"} for n in range(100)},
        }

    (tmp_path / "net.json").write_text(json.dumps(star(1)))
    with controlling(str(tmp_path / "net.json"), [f"--framework={framework}"]) as controller:
        controller.wait_until_listening()
        assert controller.get("paths", source="h0", destination="h1")["cost"] == 2
        controller.send("PUT", "network", star(3))
        assert controller.get("paths", source="h0", destination="h1")["cost"] == 6
