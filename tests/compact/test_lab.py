"""DCR between Mininet's hosts, with ping and TCP."""

import json
import subprocess
import sys
from dataclasses import replace

import networkx as nx
import pytest

from compact.cases import islands, plain, with_hosts
from stackweave import Host
from stackweave.flows.choices import Choices
from stackweave.flows.modes import compile_network
from stackweave.lab.names import Names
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


def test_the_lab_command_joins_islands_and_bypasses_a_cut_tunnel_with_no_controller(tmp_path):
    network = replace(islands(4, 3, 2), hosts=[Host(f"h{n}", f"i{n}-1") for n in range(3)])
    program = compile_network(network, Choices("dcr"))
    uplink = next(hop for hop in program.router.path("h0", "h1").hops if len(hop.stack) == 2)
    core, names = program.wiring.plugs(uplink.link, uplink.backwards)[1], Names(network)
    script = f"""
        ping() {{ ip netns exec h0 ping -c1 -w10 -i0.1 -s1472 -Mdo $1; }}
        ping 10.0.2.2; ping 10.0.3.2; ovs-ofctl -O OpenFlow13 dump-flows {names.bridge[core.switch]}
        # The lab has a process namespace of its own, in which this finds only its controller.
        controller=$(grep -l -- '--rewir[e]' /proc/[0-9]*/cmdline | cut -d/ -f3)
        kill -STOP $controller
        ip link set {names.interface(core)} down
        ping 10.0.2.2
        kill -CONT $controller
    """
    output = in_lab(save(network, tmp_path), script, "--mode", "dcr", f"--state={tmp_path / 'state'}")
    assert output.count("min/avg/max") == 3 and "push_mpls" not in output and "dl_src=0e:" in output
