"""`mininet:` topologies, and the rule that a script runs only when it is spelt that way."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from stackweave import InputError, Link, load
from stackweave.network.formats import limits, native

SCRIPT = """\
from pathlib import Path
from mininet.topo import Topo

Path(__file__).with_name("ran").touch()
print("building")

class Pair(Topo):
    def build(self, bw=10):
        a, b = self.addSwitch("s10"), self.addSwitch("core", dpid="00:00:00:00:00:00:00:2a")
        self.addLink(self.addHost("h10"), a)
        self.addLink(a, b, port2=7, bw=bw, delay="5ms", loss=1)
        self.addLink(b, a, delay=250)
        self.addLink(b, self.addHost("h2", ip="192.168.1.2/24", mac="02:00:00:00:00:02"))
        self.addLink(b, self.addHost("h3", ip="10.3.3.3"))
        self.addLink(b, self.addHost("h20", ip="0.0.0.0"))
        self.addLink(b, self.addHost("h21", ip=None), params2={"ip": "10.4.0.4/16"})

topos = {"pair": Pair}

if __name__ == "__main__":
    raise SystemExit("the script's own main must not run")
"""


def test_a_built_in_topology():
    network = load("mininet:tree,depth=2")
    assert [(node.name, node.dpid) for node in network.nodes] == [("s1", 1), ("s2", 2), ("s3", 3)]
    assert network.links == (Link("s1", "s2", ports=(1, 3)), Link("s1", "s3", ports=(2, 3)))
    assert [(h.at, h.port, str(h.address)) for h in network.hosts][1:3] == [
        ("s2", 2, "10.0.0.2/8"),
        ("s3", 1, "10.0.0.3/8"),
    ]
    assert not network.notes


@pytest.mark.parametrize("spelling", [":pair,100", ":Pair,bw=100", ":bw=100"])
def test_a_custom_topology(write, capfd, spelling):
    network = load(f"mininet:{write(SCRIPT, 'a,b.py')}{spelling}")
    assert {node.name: node.dpid for node in network.nodes} == {"core": 42, "s10": 10}
    assert network.links == (
        Link("s10", "core", ports=(2, 7), bandwidth=100, delay=5, reliability=0.99),
        Link("core", "s10", ports=(2, 3), delay=0.25),
    )
    assert [(h.name, h.port, str(h.address), h.mac) for h in network.hosts] == [
        ("h2", 3, "192.168.1.2/24", "02:00:00:00:00:02"),
        ("h3", 4, "10.3.3.3/8", None),
        ("h10", 1, "10.0.0.3/8", None),
        ("h20", 5, "None", None),
        ("h21", 6, "10.4.0.4/16", None),
    ]
    assert capfd.readouterr() == ("", "building\n")


def test_a_script_runs_only_when_it_is_spelt_so(write, tmp_path):
    script = write(SCRIPT, "topo.py")
    with pytest.raises(InputError, match=f"this is a Mininet script.* mininet:{script}:pair"):
        load(script)
    with pytest.raises(InputError, match="no such file"):
        load(Path(f"mininet:{script}:pair"))
    with pytest.raises(InputError, match="not a network file"):  # As the body of `PUT /network` is read.
        native.read(f"mininet:{script}:pair")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("script", "spelling", "words"),
    [
        (SCRIPT, ":piar", "did you mean"),
        (SCRIPT.replace("port2=7", "port2=seven"), ":pair", "line 11 of .*NameError"),
        ("from mininet.net import Mininet\nMininet()\n", ":t", "line 2 .* starts or cleans up a network"),
        ("import os\nos._exit(3)\n", ":t", "ended with status 3"),
        ("import mininet\n", "", "defines no Topo class"),
    ],
    ids=range(5),
)
def test_a_script_that_gives_no_topology(write, script, spelling, words):
    with pytest.raises(InputError, match=words):
        load(f"mininet:{write(script, 'topo.py')}{spelling}")


def test_a_topology_is_limited(monkeypatch):
    monkeypatch.setattr(limits, "MAX_TOPO_PARTS", 100)
    with pytest.raises(InputError, match="limit of 100"):
        load("mininet:tree,depth=30")


def test_commands_take_it_as_their_network(cli):
    assert cli("check", "mininet:linear,3", "--json").json["hosts"] == 3


_REAL = """\
import json, runpy, sys
from mininet.net import Mininet
from mininet.node import Switch

net = Mininet(runpy.run_path(sys.argv[1])["Pair"](), switch=Switch, controller=None)
far = lambda i: i.link.intf2 if i.link.intf1 is i else i.link.intf1
port = lambda i: i.node.ports[i]
cables = [(k.intf1, k.intf2) for k in net.links if {k.intf1.node, k.intf2.node} <= set(net.switches)]
print(json.dumps([
    {s.name: int(s.dpid, 16) for s in net.switches},
    sorted([a.node.name, b.node.name, port(a), port(b)] for a, b in cables),
    [[h.name, far(h.intf()).node.name, port(far(h.intf())), f"{h.IP()}/{h.intf().prefixLen}"] for h in net.hosts],
]))
for node in net.values():
    node.terminate()
"""


@pytest.mark.lab
def test_mininet_itself_gives_the_same_dpids_ports_and_addresses(write):
    script = write(SCRIPT, "topo.py")
    run = subprocess.run(
        ["unshare", "--net", sys.executable, "-c", _REAL, script], capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    network = load(f"mininet:{script}:pair")
    assert json.loads(run.stdout.splitlines()[-1]) == [
        {node.name: node.dpid for node in network.nodes},
        sorted([k.source, k.target, *k.ports] for k in network.links),
        [[h.name, h.at, h.port, str(h.address or "0.0.0.0/8")] for h in network.hosts],
    ]
