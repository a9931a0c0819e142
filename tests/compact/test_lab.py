"""DCR between Mininet's hosts, with ping and TCP."""

import json
import subprocess
import sys

import networkx as nx
import pytest

from compact.cases import plain, with_hosts
from testbed import in_lab, save

pytestmark = pytest.mark.lab

NETWORK = with_hosts(plain(nx.cycle_graph(10), ("ipv4", "ipv6")), 8, 1, ("ipv4", "ipv6"))

# `isolated` forks, which is safe only in a process of its own.
TRIAL = """
import json, sys
from stackweave import load
from stackweave.flows.choices import Choices
from stackweave.flows.modes import compile_network
from stackweave.lab.controller import controlling
from stackweave.lab.isolation import isolated

def work():
    from stackweave.lab.emulation import emulating
    from stackweave.lab.traffic import HostTraffic
    from stackweave.lab.trial import trial

    choices = Choices("dcr", colours=2, landmarks=2)
    program = compile_network(load(sys.argv[1]), choices)
    hosts = program.wiring.hosts
    with controlling(sys.argv[1], choices.arguments()) as controller, emulating(program.network, controller) as lab:
        traffic = HostTraffic(lab, program.wiring)
        report = trial(program, controller, traffic)
        paths = [path for a in hosts for b in hosts if (path := program.router.path(a, b))]
        turning = {hosts[p.nodes[0]].host.protocol: p for p in paths if len(set(p.nodes)) < len(p.nodes)}
        report["turning"] = {
            protocol: traffic.transfer(hosts[path.nodes[0]], hosts[path.nodes[-1]]).intact
            for protocol, path in turning.items()
        }
    print(json.dumps(report), flush=True)
    return 0

sys.exit(isolated(work))
"""


def test_pings_take_the_computed_routes_and_tcp_survives_a_turn_at_the_manager(tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", TRIAL, save(NETWORK, tmp_path)], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    report = json.loads(done.stdout)
    assert report["failures"] == []
    assert report["pings_on_their_path"] == report["pairs_with_a_path"] > 20
    assert [transfer["intact"] for transfer in report["transfers"]] == [True, True]
    assert report["turning"] == {"ipv4": True, "ipv6": True}


def test_the_lab_command_takes_a_mode(tmp_path):
    first, *_, last = (host for host in NETWORK.hosts if host.protocol == "ipv4")
    script = (
        f"ip netns exec {first.name} ping -c1 -W5 {last.address.ip}; ovs-ofctl -O OpenFlow13 dump-flows s0"
    )
    output = in_lab(save(NETWORK, tmp_path), script, "--mode", "dcr")
    assert "1 received" in output and "push_mpls" not in output and "priority=600" in output
