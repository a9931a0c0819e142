"""containerlab, MiniEdit, P4, DOT, SNDlib and REPETITA, and the files of tools that are refused by name."""

import json

import pytest

from stackweave import InputError, Link, load, save

CLAB = """\
name: lab
topology:
  defaults: {kind: linux}
  kinds: {linux: {image: alpine}}
  nodes:
    leaf: {kind: nokia_srlinux}
    edge: {image: quay.io/frrouting/frr}
    a: {exec: [ip addr add 10.9.9.9/24 dev eth0, ip address add 10.0.1.2/24 dev eth1]}
    b:
    c:
  links:
    - {endpoints: ["leaf:e1-3", "edge:eth1"], mtu: 9000}
    - endpoints: ["a:eth1", "leaf:e1-1"]
    - type: veth
      endpoints:
        - {node: leaf, interface: e1-2}
        - {node: b, interface: eth1, mac: "02:00:00:00:00:0b", ipv6: "fd00::b/64"}
    - {endpoints: ["leaf:e1-4", "c:eth1"], ipv4: ["10.0.3.1/24", "10.0.3.2/24"], ipv6: ["", "fd03::2/64"]}
    - endpoints: ["leaf:e1-9", "host:leaf-e1-9"]
"""
MINIEDIT = {
    "application": {"ipBase": "192.168.0.0/16"},
    "hosts": [
        {"number": "3", "opts": {"hostname": "h3", "nodeNum": 3}},
        {"number": "1", "opts": {"ip": "10.1.1.1/24"}},
    ],
    "switches": [
        {"number": "1", "opts": {"hostname": "s7"}, "x": "1.0", "y": "2.0"},
        {"number": "2", "opts": {"hostname": "core", "dpid": "1f"}},
    ],
    "links": [
        {"src": "h3", "dest": "s7", "opts": {}},
        {"src": "s7", "dest": "core", "opts": {"bw": 10, "delay": "5ms", "loss": 2}},
        {"src": "core", "dest": "h1", "opts": {}},
    ],
}
P4 = {
    "hosts": {"h1": {"ip": "10.0.1.1/24", "mac": "08:00:00:00:01:11"}},
    "switches": {"s1": {}, "s2": {}},
    "links": [["h1", "s1-p4"], ["s1-p12", "s2-p1", 3, 0.5]],
}
P4_UTILS = {
    "topology": {
        "assignment_strategy": "mixed",
        "default": {"bw": 10},
        "hosts": {"h1": {}, "h2": {}},
        "switches": {"s1": {}, "s6": {}},
        "links": [["h1", "s1"], ["s1", "s6", {"delay": "2ms", "weight": 5, "port2": 1}], ["h2", "s6"]],
    }
}
REPETITA = """\
NODES 3
label x y
alpha 0.0 0.0
beta 1.0 0.0
gamma 2.0 0.0

EDGES 4
label src dest weight bw delay
e0 0 1 10 1000000 500
e1 1 0 10 1000000 500
e2 1 2 20 2500 700
e3 2 1 30 2500 700
"""
SNDLIB = """\
?SNDlib native format; type: network; version: 1.0
NODES (
  a ( 18.60 54.20 )
  b
)
LINKS ( # capacity, its cost, routing cost, setup cost, modules
  L1 ( a b ) 155.00 1.00 4.00 156.00 ( 622.00 468.00 )
  L2 ( b a ) 0.00 0.00 2.00 0.00 ( )
)
DEMANDS (
  D ( a b ) 1 34.00 UNLIMITED
)
ADMISSIBLE_PATHS (
  D (
    P_0 ( L1 )
  )
)
"""
SNDLIB_XML = """\
<?xml version="1.0"?>
<network xmlns="http://sndlib.zib.de/network"><networkStructure>
<nodes><node id="a"><coordinates><x>18.6</x><y>54.2</y></coordinates></node><node id="b"/></nodes>
<links><link id="L1"><source>a</source><target>b</target><routingCost>4.0</routingCost>
<preInstalledModule><capacity>155.0</capacity><cost>1.0</cost></preInstalledModule>
<additionalModules><addModule><capacity>622.0</capacity></addModule></additionalModules></link>
<link id="L2"><source>b</source><target>a</target><routingCost>2.0</routingCost></link></links>
</networkStructure><demands><demand id="D"><source>a</source><target>b</target></demand></demands></network>
"""


def hosts(network):
    return [(h.name, h.at, h.port, h.address and str(h.address), h.mac) for h in network.hosts]


def test_containerlab(read):
    network = read(CLAB)
    assert network.links == (Link("leaf", "edge", ports=(3, 1), mtu=9000),)
    assert hosts(network) == [
        ("a", "leaf", 1, "10.0.1.2/24", None),
        ("b", "leaf", 2, "fd00::b/64", "02:00:00:00:00:0b"),
        ("c", "leaf", 4, "10.0.3.2/24", None),
    ]
    assert [str(address) for address in network.hosts[2].addresses] == ["10.0.3.2/24", "fd03::2/64"]
    assert "links that lead out of the lab are dropped: 1" in network.notes


def test_containers_by_their_names_vlans_and_shared_addresses(read):
    network = read(
        """
        topology:
          defaults: {kind: linux}
          nodes:
            sw1:
            r2:
            red: {exec: [ip addr add 10.0.0.2/24 dev eth1.10]}
            blue: {exec: [ip addr add 10.0.0.2/24 dev eth1]}
          links: [{endpoints: [sw1:e1, r2:e1]}, {endpoints: [sw1:e2, red:eth1]}, {endpoints: [sw1:e3, blue:eth1]}]
        """
    )
    assert [node.name for node in network.nodes] == ["sw1", "r2"]
    assert [(h.address and str(h.address), h.vlan) for h in network.hosts] == [
        ("10.0.0.2/24", 10),
        (None, None),
    ]
    assert "blue loses the address 10.0.0.2, which red has too" in network.notes


def test_two_containers_on_one_cable_are_nodes(read):
    network = read(
        "topology: {nodes: {a: {kind: linux}, b: {kind: linux}}, links: [{endpoints: [a:e1, b:e1]}]}"
    )
    assert (network.links, network.hosts) == ((Link("a", "b", ports=(1, 1)),), ())


def test_miniedit(read):
    network = read(json.dumps(MINIEDIT))
    assert [(n.name, n.dpid, n.position) for n in network.nodes] == [("s7", 7, (1, 2)), ("core", 31, None)]
    assert network.links == (Link("s7", "core", ports=(2, 1), bandwidth=10, delay=5, reliability=0.98),)
    assert hosts(network) == [("h3", "s7", 1, "192.168.0.3/8", None), ("h1", "core", 2, "10.1.1.1/24", None)]


def test_the_p4_tutorials(read):
    network = read(json.dumps(P4))
    assert network.links == (Link("s1", "s2", ports=(12, 1), bandwidth=0.5, delay=3),)
    assert hosts(network) == [("h1", "s1", 4, "10.0.1.1/24", "08:00:00:00:01:11")]
    early = read(json.dumps(P4 | {"hosts": ["h3"], "links": [["s1", "s2"], ["h3", "s2"]]}))
    assert (early.links[0].ports, hosts(early)) == ((1, 2), [("h3", "s2", 1, "10.0.2.3/24", None)])


@pytest.mark.parametrize(
    ("strategy", "address"), [("mixed", "10.0.6.2/24"), ("l2", "10.0.0.2/16"), ("l3", "10.6.2.2/24")]
)
def test_p4_utils(read, strategy, address):
    network = read(json.dumps(P4_UTILS).replace("mixed", strategy))
    assert network.links == (Link("s1", "s6", 5, ports=(2, 1), bandwidth=10, delay=2),)
    assert hosts(network)[1] == ("h2", "s6", 2, address, None)


@pytest.mark.parametrize("document", [MINIEDIT, P4, P4_UTILS, "clab"], ids=range(4))
def test_any_value_of_the_wrong_shape_is_read_or_refused_without_a_traceback(read, document):
    from stackweave.network.formats import tree

    def spoilt(value):
        yield from (None, "x", ["x"], {"x": []})
        if isinstance(value, dict):
            yield from (value | {key: bad} for key, item in value.items() for bad in spoilt(item))
        elif isinstance(value, list):
            yield from ([*value[:i], bad, *value[i + 1 :]] for i, v in enumerate(value) for bad in spoilt(v))

    refused = 0
    for bad in spoilt(tree.parse(CLAB) if document == "clab" else document):
        try:
            read(json.dumps(bad))
        except InputError:
            refused += 1
    assert refused > 20


def test_repetita_is_in_kilobits_and_microseconds(read):
    slow = {"directed": True, "bandwidth": 2.5, "delay": 0.7}
    assert read(REPETITA).links == (
        Link("alpha", "beta", 10, bandwidth=1000, delay=0.5),
        Link("beta", "gamma", 20, **slow),
        Link("gamma", "beta", 30, **slow),
    )


@pytest.mark.parametrize("text", [SNDLIB, SNDLIB_XML], ids=["native", "xml"])
def test_sndlib(read, text):
    network = read(text)
    assert network.links == (Link("a", "b", 4, bandwidth=155), Link("b", "a", 2))
    assert [node.position for node in network.nodes] == [(18.6, 54.2), None]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("graph { a -- b -- c [weight=2] }", [Link("a", "b", 2), Link("b", "c", 2)]),
        (
            "digraph { a -> {b c}; c -> b [dir=none] }",
            [Link("a", "b", 1, True), Link("a", "c", 1, True), Link("c", "b")],
        ),
        ("digraph { edge [arrowhead=none]; a -> b; a -> c [style=invis] }", [Link("a", "b")]),
        ("graph { a -- b [dir=both arrowhead=none] }", [Link("b", "a", 1, True)]),
        ('graph { a -- b [taillabel="Gi0/3" headlabel=eth2] }', [Link("a", "b", ports=(3, 2))]),
        ('graph { a -- b [taillabel=".1" headlabel=".2"] }', [Link("a", "b")]),
        ("digraph { a -> b [dir=back] }", [Link("b", "a", 1, True)]),
        (
            "graph { a -- b; subgraph s { edge [cost=3]; b -- c } c -- a }",
            [Link("a", "b"), Link("b", "c", 3), Link("c", "a")],
        ),
        ("strict graph { a -- b; b -- a [cost=2] }", [Link("a", "b", 2)]),
        (
            'graph { a -- b [label="10 Gbps"; name=x] b -- c [label=4] }',
            [Link("a", "b", bandwidth=1e4), Link("b", "c", 4)],
        ),
        (
            'graph { "x:y":swp2 -- "node":"Gi0/3":n; "node":s -- z }',
            [Link("x:y", "node", ports=(2, 3)), Link("node", "z")],
        ),
        (
            '/* map */\ngraph G { 0 [label="New\\nYork"] 1 [label=Oslo] // {\n 0 -- 1 }',
            [Link("New York", "Oslo")],
        ),
        ("graph {" + "subgraph {" * 12 + "a -- b" + "}" * 13, [Link("a", "b")]),
    ],
)
def test_dot(read, text, expected):
    assert list(read(text).links) == expected


def test_a_host_on_two_switches_keeps_its_first_cable(read):
    network = read('graph { h [function=host ip="10.0.0.1/24"]; a -- b; h:eth1 -- a:swp7; h:eth2 -- b:swp1 }')
    assert hosts(network) == [("h", "a", 7, "10.0.0.1/24", None)]
    assert any("keep only their first: h (at a)" in note for note in network.notes)


def test_our_own_dot_reads_back_with_its_functions_and_hosts(tmp_path):
    network = load("geant")
    save(network, tmp_path / "n.dot")
    assert load(tmp_path / "n.dot") == network


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (CLAB.replace('"edge:eth1"', '"egde:eth1"'), 12, "did you mean 'edge'"),
        (CLAB.replace("type: veth", "type: vet"), 14, "did you mean 'veth'"),
        (CLAB.replace("leaf:e1-4", "leaf:e1-1"), 10, "duplicate port: 1 of leaf"),
        (CLAB.replace("10.0.1.2/24", "10.0.1.2/99"), 8, "host a: address"),
        (REPETITA.replace("EDGES 4", "EDGES 5"), 7, "cut short"),
        (REPETITA.replace("EDGES 4", "EDGES 3"), 12, "goes on"),
        (REPETITA.replace("e2 1 2", "e2 1 7"), 11, "unknown node id '7'"),
        (SNDLIB.replace("L2 ( b a )", "L2 ( b c )"), 8, "unknown node id 'c'"),
        (SNDLIB.replace("LINKS (", "LINKS: ("), 6, "expected a section"),
        (SNDLIB[: SNDLIB.index("  L2")], 6, "cut short"),
        (SNDLIB_XML.replace("<nodes>", "<nodes>" + "<a>" * 40), 3, "nested more than 32"),
        ("graph {\n a -- b\n b -- \n}\n", 3, "not valid DOT"),
        ("graph { a -- b }\nc -- d\n", 2, "not valid DOT"),
        ("graph {\n a -- b\n b -- c [cost=x]\n}", 3, "expected a number"),
        ("graph {\n" + "{" * 40, 2, "nested more than 32"),
    ],
    ids=range(15),
)
def test_a_mistake_is_reported_with_its_line(assert_refused, text, line, words):
    assert_refused(text, line, words)


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("vlans:\n  office: {vid: 100}\ndps:\n  s1: {dp_id: 1}\n", "Faucet"),
        (
            '{"project_id": "1", "topology": {"nodes": [{"name": "R1"}], "links": []}, "version": "2.2"}',
            "GNS3",
        ),
        ("defaults: {device: frr}\nnodes: [r1, r2]\nlinks: [r1-r2]\n", "netlab"),
        ("nodes:\n  r1: {device: eos}\n  r2:\nlinks:\n- r1:\n  r2:\n", "netlab"),
        ('{"devices": {"of:0000000000000001": {"basic": {"name": "s1"}}}}', "ONOS"),
        (
            '{"links": [{"src": {"port": "1", "device": "of:01"}, "dst": {"port": "1", "device": "of:02"}}]}',
            "ONOS",
        ),
        ('<?xml version="1.0"?>\n<gexf xmlns="http://gexf.net/1.3"><graph/></gexf>', "GEXF"),
        ('<mxfile host="app"><diagram/></mxfile>', "draw.io"),
        (
            "1 @Alpha,+AA + bb\t(1) -> <2>  =r1.example.net r0\n2 @Beta  \t(1) -> <1>  =r2 r0\n",
            "Rocketfuel cch",
        ),
        ("3 2\n0\t500\t700\n1\t800\t900\n2\t300\t400\n0\t1\t360\n1\t2\t707\n", "Inet"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 1\n1 2 5\n", "Matrix Market"),
        ("h1-eth0<->s1-eth1 (OK OK)\n", "Mininet's `links`"),
        ("topology:\n  nodes:\n{{- range $i := seq 1 3 }}\n", "Go template"),
        ("lab: {title: x}\nnodes: [{id: n0}, {id: n1}]\nlinks: [{n1: n0, n2: n1}]\n", "Cisco Modeling Labs"),
        ("services:\n  web: {image: nginx}\nversion: 3\n", "expected the keys 'nodes' and 'links'"),
    ],
)
def test_another_tools_file_is_named(assert_refused, text, name):
    assert_refused(text, 1, "this is not a network file", name)


def test_a_misspelt_network_file_is_still_ours(assert_refused):
    assert_refused("node: [a, b]\nlink: [[a, b]]\n", 1, "did you mean 'nodes'")
    assert_refused("switches: {a: {functions: [forward x]}}\nlinks: []\n", 1, "unknown key 'switches'")
