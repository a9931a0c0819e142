"""Real hosts on real Open vSwitch: stock Mininet with no file, and a lab with every kind of edge."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from helpers import ROOT
from testbed import STACKWEAVE, in_lab

pytestmark = pytest.mark.lab

RYU = [str(Path(sys.executable).with_name("stackweave-ryu-manager")), str(ROOT / "apps/multilayer.py")]


@pytest.mark.parametrize(
    ("controller", "topologies"),
    [
        ([*STACKWEAVE, "run"], {"tree,2": 12, "linear,3": 6, "torus,3,3": 72}),
        pytest.param(RYU, {"linear,2": 2}, marks=pytest.mark.ryu),
        ([*STACKWEAVE, "run", "--mode", "dcr"], {"torus,3,3": 72}),
    ],
    ids=["run", "ryu", "compact"],
)
def test_stock_mininet_passes_its_first_pingall_and_tcp(controller, topologies):
    command = [sys.executable, Path(__file__).with_name("stock.py"), shlex.join(controller), *topologies]
    done = subprocess.run(command, capture_output=True, text=True, timeout=400)
    said = done.stdout + done.stderr
    assert re.findall(r" 0% dropped \((\d+)/", said) == [str(pairs) for pairs in topologies.values()], said
    assert said.count("got 500000") == len(topologies), said
    assert re.search(r"h2: \{at: s\w+, protocol: ipv4, address: \S*10.0.0.2/32", said)
    assert "internal error" not in said


NETWORK = """
protocols: [ipv4, ipv6]
nodes: [a, b, c]
links:
  - {from: a, to: b, ports: [9, 1], bandwidth: 100}
  - {from: b, to: c, ports: [2, 9], mtu: 1400}
hosts:
  h1: {at: a, port: 1, address: [10.0.1.2/24, "fd00:1::2/64"]}
  h2: {at: a, port: 1, address: 10.0.2.2/24, vlan: 100}
  near: {at: b, address: ["fd00:3::2/64", 10.0.3.2/24]}
  gw: {at: c, address: [10.0.9.2/24, "fd00:9::2/64"], routes: [192.168.50.0/24]}
"""
CHECKS = {
    "on h1 ping -c1 -W3 10.0.2.2": "bytes from 10.0.2.2",
    "ip -n gw address add 192.168.50.7/32 dev lo; on h2 ping -c1 -W3 192.168.50.7": "bytes from 192.168.50.7",
    "on h1 ping -c1 -W3 10.0.1.1; on h1 ping -c1 -W3 fe80::1%h1-eth0": "from 10.0.1.1.*bytes from fe80::1",
    "for n in 1 2 3 4; do on h2 ping -nc1 -W3 -t $n 10.0.9.2; done": r"1\.1 .*1\.2 .*1\.3 .*bytes from 10.0.9.2",
    "for n in 1 2 3; do on h1 ping -nc1 -W3 -t $n fd00:9::2; done": "5700::1 .*5700::2 .*5700::3 .*Time exceeded",
    "on h2 ping -c1 -W3 203.0.113.1": "Host Unreachable",
    "on h1 ping -c1 -W3 203.0.113.1; on h1 ping -c1 -W3 fd00:7::7": "Host Unreachable.*Address unreachable",
    "until curl -s $STACKWEAVE_API/links | grep -q mtu.:1400; do sleep .1; done; tc qdisc": "tbf .* dev a-eth9",
    "for n in 1369 1368; do on h2 ping -c1 -W3 -M do -s $n 10.0.9.2; done": "mtu = 1396.*1376 bytes",
    "on h1 ping -c1 -W3 -s 1400 fd00:9::2; on h1 ping -c1 -W3 -s 1348 fd00:9::2": "too big: mtu=1396.*1356 bytes",
    "on h1 ping -c2 -i.2 -W3 -M do -s 1472 10.0.3.2": "2 received",
    "ip -n h1 address add 10.0.1.66/32 dev lo; on h1 ping -c1 -W.3 -I 10.0.1.66 10.0.3.2; "
    "on near nstat -asz IcmpInEchos": r"IcmpInEchos +2 ",
    "ip -n near route add 10.7.0.0/16 via 10.0.3.1; ip -n near link set near-eth0 down; "
    "ip -n near link set near-eth0 up; on h1 ping -c1 -w5 fd00:3::2; ip -n near route": "bytes from.*10.7.0.0/16",
    "on h2 busybox udhcpc -fnq -i h2-eth0 -s /bin/true": "lease of 10.0.2.2 obtained from 169.254.0.1",
    "ip -n h1 -6 route del default metric 1024; ip -n h1 link set h1-eth0 down; ip -n h1 link set h1-eth0 up; "
    "for n in $(seq 50); do ip -n h1 -6 route | grep 'proto ra' && break; sleep .1; done": "via fe80::1 .*proto ra",
    "ovs-ofctl -O OpenFlow13 dump-flows a arp": "meter:",
}


def test_a_real_edge(tmp_path):
    (tmp_path / "net.yaml").write_text(NETWORK)
    script = 'set +e; exec 2>&1; on() { ip netns exec "$@"; }\n'
    script += "".join(f"{command}; echo ====\n" for command in CHECKS) + "curl -s $STACKWEAVE_API/hosts"
    *outputs, hosts = in_lab(str(tmp_path / "net.yaml"), script, "--check-sources").split("====")
    failed = {
        command: output
        for (command, expected), output in zip(CHECKS.items(), outputs, strict=True)
        if not re.search(expected, output, re.DOTALL)
    }
    assert not failed, json.dumps(failed, indent=2)
    assert [(len(host["addresses"]), host["vlan"]) for host in json.loads(hosts)] == [
        (2, None),
        (1, 100),
        (2, None),
        (2, None),
    ]
