"""The network file, in YAML and JSON."""

import json
from ipaddress import ip_interface

import pytest
import yaml

from stackweave import Function, Host, InputError, Link, Network, Node, load
from stackweave.network.document import from_document, to_document

FILE = """\
version: 1
protocols: [ipv4, ipv6]
max_stack: 5
nodes:
  paris: {functions: [forward ipv4, tunnel ipv4 in ipv6]}
  dijon: {functions: [forward ipv6], dpid: 0x2a, max_labels: 2, max_flows: 32000}
  lyon:
    functions:
      - tunnel ipv4 in ipv6
      - {do: convert ipv6 to ipv4, cost: 5}
links:
  - [paris, dijon]
  - {from: dijon, to: lyon, cost: 2.5, ports: [2, 1]}
  - {from: lyon, to: paris, directed: true, functions: [forward ipv6]}
hosts:
  h1: {at: paris, protocol: ipv4, address: 10.0.1.2/24}
  h2: {at: lyon, address: 10.0.7.2/24, port: 4}
"""


def test_every_part_of_a_file_is_read(read):
    network = read(FILE)
    assert [str(f) for f in network.node("paris").functions] == [
        "forward ipv4",
        "encap ipv4 in ipv6",
        "decap ipv4 from ipv6",
    ]
    assert network.node("dijon") == Node("dijon", Function.parse("forward ipv6"), None, 42, 2, 32000)
    assert network.node("lyon").functions[-1].cost == 5
    assert network.links == (
        Link("paris", "dijon"),
        Link("dijon", "lyon", 2.5, ports=(2, 1)),
        Link("lyon", "paris", directed=True, functions=Function.parse("forward ipv6")),
    )
    assert network.hosts[1] == Host("h2", "lyon", "ipv4", ip_interface("10.0.7.2/24"), 4)
    assert from_document(to_document(network)) == network


@pytest.mark.parametrize("indent", [None, 2, "\t"])
def test_json_is_the_same_file(read, indent):
    assert read(json.dumps(yaml.safe_load(FILE), indent=indent)) == read(FILE)


def test_case_and_spacing_of_functions_do_not_matter(read):
    assert read(FILE.replace("forward ipv4", "Forward  ipv4").replace("in ipv6", "IN IPv6")) == read(FILE)


@pytest.mark.parametrize("name", ["NO", "on", "010", "1.10", "Tromsø", "null", "1e3", "0x2a", "2001-12-14"])
def test_names_stay_as_written(read, name):
    network = read(f"nodes:\n  {name}:\n  b:\nlinks:\n  - [{name}, b]\n  - {{from: b, to: {name}}}\n")
    assert [node.name for node in network.nodes] == [name, "b"]
    assert network.links == (Link(name, "b"), Link("b", name))


def test_a_file_without_functions_is_a_plain_network(read):
    network = read("nodes: [a, b]\nlinks: [[a, b]]")
    assert {node.functions for node in network.nodes} == {Function.parse("forward ipv4")}


def test_a_function_that_is_listed_twice_counts_once(read):
    network = read("nodes: {a: {functions: [encap x in y, tunnel x in y, Encap X in Y]}}\nlinks: []")
    assert network.node("a").functions == Function.parse("tunnel x in y")


def test_anchors_and_merges_share_settings(read):
    network = read("nodes:\n  a: &core {functions: [forward mpls]}\n  b: {<<: *core, dpid: 7}\nlinks: []")
    assert network.node("b") == Node("b", Function.parse("forward mpls"), dpid=7)


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("version: 1", "version: 2", 1, "reads version 1"),
        ("max_stack: 5", "max_stack: 0", 3, "whole number from 1"),
        ("max_stack: 5", "maxstack: 5", 3, "did you mean 'max_stack'?"),
        ("  lyon:\n", "  paris:\n", 7, "'paris' is repeated; it is also on line 5"),
        ("cost: 2.5", "cost: 2.5, cost: 3", 13, "'cost' is repeated"),
        ("cost: 2.5", "cots: 2.5", 13, "did you mean 'cost'?"),
        ("cost: 2.5", "cost: -1", 13, "zero or more"),
        ("cost: 2.5", "cost: NaN", 13, "finite"),
        ("cost: 2.5", "cost: .nan", 13, "expected a number"),
        ("cost: 2.5", "cost: 2,5", 13, "write a decimal point"),
        ("cost: 5", "cost: -5", 10, "zero or more"),
        ("      - tunnel", "      - tunel", 9, "did you mean 'tunnel'?"),
        ("      - tunnel ipv4 in", "      - tunnel ipv4 over", 9, "'tunnel X in Y'"),
        ("[forward ipv6], dpid", "[forward ip6], dpid", 6, "did you mean 'ipv6'?"),
        ("[paris, dijon]", "[paris, djion]", 12, "did you mean 'dijon'?"),
        ("[paris, dijon]", "[paris, h1]", 12, "'h1' is a host"),
        ("[paris, dijon]", "[paris, dijon, 3]", 12, "a link is [A, B]"),
        ("at: lyon", "at: Lyon", 17, "did you mean 'lyon'?"),
        ("port: 4", "port: 1", 17, "duplicate port: 1 of lyon"),
        ("  lyon:\n", "  lyon:\n    dpid: 42\n", 8, "duplicate dpid: 0x2a already belongs to dijon"),
        ("10.0.7.2/24", "10.0.1.2/16", 17, "duplicate address"),
        ("10.0.7.2/24", "10.0.7.256", 17, "expected an address"),
        ("  dijon:", "\tdijon:", 6, "not tabs"),
        ("hosts:", "---\nhosts:", 15, "second YAML document"),
    ],
)
def test_a_mistake_is_reported_with_its_line(assert_refused, old, new, line, words):
    assert old in FILE
    assert_refused(FILE.replace(old, new), line, words)


def test_a_mistake_in_json_is_reported_with_its_line(assert_refused):
    assert_refused('{"nodes": ["a"],\n"links": [\n["a", "b"]]}', 3, "unknown node 'b'")
    assert_refused('{"nodes": ["a"],\n"links": [],\n"links": []}', 3, "repeated")
    assert_refused('{"nodes": ["a"],\n"links": [\n{"from": "a", "to": "a", "cost": NaN}]}', 3, "finite")


def test_misspelt_yaml_is_not_taken_for_an_edge_list(assert_refused, write):
    assert_refused("node:\n  a: {}\nlink:\n  - [a, a]\n", 1, "did you mean 'nodes'?")
    assert_refused("# nothing\n", 1, "empty")
    with pytest.raises(InputError, match="not a network file"):
        load(write("two words", "net.yaml"))


def test_aliases_and_nesting_are_limited(assert_refused):
    levels = "".join(f"x{n + 1}: &x{n + 1} [{', '.join([f'*x{n}'] * 10)}]\n" for n in range(9))
    assert_refused(f"nodes: &x0 [a]\n{levels}", 8, "aliases expand to more than 5,000,000")
    assert_refused("links: []\nnodes: " + "[" * 40 + "]" * 40, 2, "nested more than 32")
    assert_refused('{"nodes": ' + "[" * 32 + "]" * 32 + "}", 1, "nested more than 32")
    assert_refused('{"nodes": ' + "[" * 100_000, 1, "nest")


def test_a_network_made_in_python_is_checked_too():
    with pytest.raises(InputError, match=r"links\[0\].functions: unknown protocol 'mpls'"):
        Network([Node("a")], [Link("a", "a", functions=Function.parse("forward mpls"))], protocols=("ipv4",))
    with pytest.raises(InputError, match=r"nodes\.b\.functions: a cost is a finite number"):
        Network([Node("a"), Node("b", Function.parse("forward ipv4", float("nan")))], [])
