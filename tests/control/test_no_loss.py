"""No packet is lost to the controller's own changes, on Open vSwitch's dummy datapath."""

import json
import socket
import threading
import time
from contextlib import closing, contextmanager
from itertools import chain
from pathlib import Path

import pytest
import yaml

from control import rig
from control.rig import RING, Relay, assert_holds, no_loss, point, reconnect, route, settle, takes, write
from stackweave import load
from stackweave.control.install.rollout import DRAIN
from stackweave.daemon.listeners import address_of
from stackweave.flows.choices import Choices
from stackweave.flows.modes import compile_network
from stackweave.flows.rules import Output, Role
from stackweave.lab.controller import controlling
from stackweave.lab.dummy import dummy_network
from stackweave.lab.processes import wait_for
from testbed import TRANSIT

pytestmark = pytest.mark.ovs
NETWORKS = Path(__file__).parent / "networks"
AB, BC = 0, 1


@pytest.fixture
def nowhere():
    """An address at which no controller answers."""
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        yield address_of(closed)


@contextmanager
def taken_over(name, wire, nowhere):
    """Switches that hold the rules of release 0.1.0 get this controller, while packets flow."""
    net = str(NETWORKS / f"{name}.yaml")
    recorded = json.loads((NETWORKS / "rules-0.1.0.json").read_text())[f"{name} {wire}"]
    with controlling(net, [f"--wire={wire}"]) as controller, dummy_network(load(net)) as dummy:
        if wire == "native":
            dummy.add_tunnels()
        dummy.connect(nowhere)  # Open vSwitch empties its tables when it is first given a controller.
        for switch, lines in recorded.items():
            dummy.ovs.ofctl("bundle", switch, "-", stdin="\n".join(lines))
        wait_for(lambda: route(dummy, seconds=0.5), "the old rules to carry a packet")
        controller.wait_until_listening()
        with no_loss(dummy):
            reconnect(dummy, controller)
        assert_holds(dummy, compile_network(load(net), Choices(wire=wire)))
        yield dummy, controller


def let_the_controller_follow(controller, link, in_use):
    """With a switch cut off it never converges, so wait until it is quiet for longer than a drain."""
    wait_for(lambda: controller.get("links")[link]["in_use"] == in_use, "the link's state")
    before = None
    while before != (before := rig.sent(controller)):
        time.sleep(3 * DRAIN)


def test_a_packet_on_a_half_old_path_is_turned_back(nowhere):
    document = yaml.safe_load((NETWORKS / "turnback.yaml").read_text())
    with taken_over("turnback", "labels", nowhere) as (dummy, controller):
        routes = []
        for cost in (100, 4, 100):
            document["links"][2]["cost"] = cost
            with no_loss(dummy):
                controller.send("PUT", "network", document)
                controller.wait_until_converged(60)
            routes.append(route(dummy))
        assert routes[0] == routes[2] != routes[1]


def test_a_switch_that_is_cut_off_keeps_its_paths_and_a_dead_one_is_avoided(nowhere):
    with taken_over("ring", "labels", nowhere) as (dummy, controller):
        point(dummy, "a", f"tcp:{nowhere}")
        wait_for(lambda: controller.get("status")["connected"] == 4, "a to be missed")
        dummy.set_link(AB, up=False)
        with no_loss(dummy):
            let_the_controller_follow(controller, AB, in_use=False)
        assert route(dummy) == "acde"
        dummy.set_link(AB, up=True)
        assert route(dummy) == "abc"
        with no_loss(dummy):
            let_the_controller_follow(controller, AB, in_use=False)
            point(dummy, "a", f"tcp:{controller.listen}")
            settle(controller, *["up"] * 5)

        metrics = {50: "cost", 51: "hops", 52: "adaptations"}
        for port, metric in metrics.items():
            policy = {"source": "h1", "destination": "h2", "protocol": "udp", "port": port, "metric": metric}
            controller.send("POST", "policies", policy)
        assert route(dummy, 51) == "abc"
        point(dummy, "b", f"tcp:{nowhere}")
        dummy.ovs.ofctl("del-flows", "b")  # Its neighbours' ports stay up.
        for port in (9, *metrics):
            takes(dummy, "acde", port)


def test_the_clean_up_spares_the_backup_that_a_cut_off_switch_uses(nowhere):
    with taken_over("ring", "native", nowhere) as (dummy, controller):
        point(dummy, "a", f"tcp:{nowhere}")
        wait_for(lambda: controller.get("status")["connected"] == 4, "a to be missed")
        dummy.set_link(BC, up=False)
        wait_for(lambda: route(dummy, seconds=0.5), "the backup")
        with no_loss(dummy):
            let_the_controller_follow(controller, BC, in_use=False)
            point(dummy, "a", f"tcp:{controller.listen}")
            settle(controller, "up", "down", "up", "up", "up")
        takes(dummy, "acde")


def two_tunnels(ports, costs):
    """h1 - a - b - d - z - h2, or by c and e. `ports` are a's to b and to c, and `costs` those links' costs."""
    edge, core = {"functions": ["tunnel ipv6 in ipv4"]}, {"functions": ["forward ipv4"]}
    first = [
        {"from": "a", "to": to, "ports": [port, 1], "cost": cost}
        for to, port, cost in zip("bc", ports, costs, strict=True)
    ]
    return {
        "nodes": {"a": edge, "z": edge} | dict.fromkeys("bcde", core),
        "links": [*first, *({"from": a, "to": b} for a, b in ("bd", "dz", "ce", "ez"))],
        "hosts": {name: {"at": at, "protocol": "ipv6"} for name, at in (("h1", "a"), ("h2", "z"))},
    }


def clashing_ports():
    """Ports of a, such that one staging address means "send to b" in one program and "send to c" in the other."""

    def address(side, port):
        ports, costs = ((port, 65_000), (1, 9)) if side == 0 else ((65_000, port), (9, 1))
        program = compile_network(
            rig.network(two_tunnels(ports, costs)), Choices(wire="native", protect=False)
        )
        (rule,) = (
            rule for rule in program.rules["a"] if Output(port) in rule.actions and rule.role is Role.RESUME
        )
        return rule.key

    seen = {}, {}
    # The first two are known to clash. The search goes on only if the hash has changed.
    for side, port in chain([(0, 128), (1, 721)], ((port % 2, port) for port in range(2, 5000))):
        seen[side][key := address(side, port)] = port
        if key in seen[1 - side]:
            return seen[0][key], seen[1][key]
    raise AssertionError("no staging addresses clash")


def test_a_staging_address_never_means_two_things(tmp_path):
    ports, options = clashing_ports(), ["--wire=native", "--no-protect"]
    by_b, by_c = two_tunnels(ports, (1, 9)), two_tunnels(ports, (9, 1))
    with controlling(write(tmp_path, by_b), options) as controller, dummy_network(rig.network(by_b)) as dummy:
        dummy.add_tunnels()
        controller.wait_until_listening()
        with closing(Relay(controller)) as slow:
            for bridge in "abcdez":
                point(dummy, bridge, slow.target if bridge == "e" else f"tcp:{controller.listen}")
            controller.wait_until_converged(60)
            takes(dummy, "abdz")
            # With e late, traffic that moves to c too early is certain to be lost.
            slow.flowing.clear()
            threading.Timer(0.5, slow.flowing.set).start()
            with no_loss(dummy):
                controller.send("PUT", "network", by_c)
                controller.wait_until_converged(60)
        assert route(dummy) == "acez"
        assert_holds(dummy, compile_network(rig.network(by_c), Choices(wire="native", protect=False)))


def test_backups_return_after_a_refused_group_and_a_full_table(tmp_path):
    program, refusing = compile_network(rig.network()), [True]

    def notes():
        return " ".join(controller.get("status")["notes"])

    with controlling(write(tmp_path, RING)) as controller, dummy_network(program.network) as dummy:
        controller.wait_until_listening()

        def out_of_groups(message):
            adds_group = message[1] == 15 or (message[1] == 4 and message[25:26] == b"\x0f")
            return (6, 3) if refusing and adds_group else None

        with closing(Relay(controller, out_of_groups)) as relay:
            limit = f"flow_limit={program.tables['d'].sizes[TRANSIT] - 1}"
            table = ["--id=@t", "create", "flow_table", limit, "overflow_policy=refuse"]
            dummy.ovs.vsctl(table, ["set", "bridge", "d", f"flow_tables:{TRANSIT}=@t"])
            for bridge in "abcde":
                point(dummy, bridge, relay.target if bridge == "a" else f"tcp:{controller.listen}")
            wait_for(lambda: "for lack of room on d" in notes(), "the full table")
            takes(dummy, "abc")
            with no_loss(dummy):
                dummy.ovs.vsctl(["clear", "bridge", "d", "flow_tables"])
                wait_for(lambda: "no backups on a" in notes(), "the refused group")
                refusing.clear()
                wait_for(lambda: not notes() and controller.get("status")["converged"], "the backups")
            controller.process.kill()
        dummy.set_link(AB, up=False)
        assert route(dummy) == "acde"
