"""The file's keys for a real edge, and the rules that they give, by the table walker."""

from dataclasses import replace
from ipaddress import ip_address, ip_network
from random import Random

import pytest

from control.simulated import Simulation
from edge.site import ring
from stackweave.errors import InputError
from stackweave.flows.checking.walker import Fate, Walker
from stackweave.flows.choices import Choices
from stackweave.flows.modes import compile_network
from stackweave.flows.packet import Packet
from stackweave.flows.policy import Policy
from stackweave.flows.verify import verify
from stackweave.flows.wires import WIRES
from stackweave.network.document import from_document, to_document
from stackweave.paths.queries.query import Constraints

HOSTS = {
    "h1": {"at": "s1", "port": 1, "address": ["10.0.1.2/24", "fd00:1::2/64", "10.0.1.9/24"]},
    "h2": {"at": "s1", "port": 1, "address": "10.0.1.3/24", "vlan": 100},
    "h3": {"at": "s2", "address": ["fd00:3::2/64", "10.0.3.2/24"]},
    "lan": {"at": "s3", "address": "10.0.8.2/24", "routes": ["192.168.0.0/16", "192.168.50.128/25"]},
    "gw": {
        "at": "s4",
        "address": ["10.0.9.1/24", "fd00:9::1/64"],
        "routes": ["192.168.50.0/24", "0.0.0.0/0", "::/0"],
    },
}
EVERY_WAY = [*(Choices(wire=wire) for wire in WIRES), Choices(ecmp=True), Choices(mode="dcr")]


def receiver(program, sender, destination, source=None, **changes):
    address = ip_address(destination)
    host = program.wiring.by_version(sender)[address.version]
    packet = Packet.between(host, host)._replace(destination=int(address), **changes)
    trace = Walker(program).walk(
        host.plug, packet._replace(source=int(ip_address(source))) if source else packet
    )
    return trace.detail if trace.fate is Fate.DELIVERED else None


def test_the_keys_are_written_as_they_are_read():
    document = to_document(ring(4, HOSTS))
    assert {name: own.keys() - {"protocol"} for name, own in document["hosts"].items()} == {
        n: o.keys() for n, o in HOSTS.items()
    }
    assert from_document(document) == ring(4, HOSTS)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"address": ["10.0.0.1", "10.0.0.256"]}, r"address\[1\]: expected an address"),
        ({"address": ["10.0.0.1", "10.0.0.1/8"]}, "duplicate address"),
        ({"vlan": 4095}, "vlan: .*4094"),
        ({"routes": "192.168.50.1/24"}, "write 192.168.50.0/24"),
        ({"routes": ["::/0"]}, "needs an IPv6 address"),
        ({"routes": ["0.0.0.0/0", "0.0.0.0/0"]}, "duplicate route"),
        ({"routes": ["224.0.0.0/4"]}, "not a unicast prefix"),
        ({"port": 2}, "already belongs to the link"),
    ],
)
def test_mistakes_in_them(keys, words):
    with pytest.raises(InputError, match=words):
        ring(hosts={"h": {"at": "s1", **keys}})


@pytest.mark.parametrize("choices", EVERY_WAY, ids=lambda choices: " ".join(choices.arguments()))
def test_every_address_is_reached_and_routes_go_by_longest_prefix(choices):
    program, chance = compile_network(ring(4, HOSTS), choices), Random(1)
    report = verify(program)
    assert (report.problems, report.delivered) == ([], 34)
    routes = [(ip_network(prefix), name) for name, own in HOSTS.items() for prefix in own.get("routes", ())]
    for prefix, _ in routes * 5:
        address = prefix[chance.randrange(prefix.num_addresses)]
        _, router = max((each.prefixlen, name) for each, name in routes if address in each)
        assert receiver(program, "h1", address) == router
    assert (
        receiver(program, "h1", "10.0.1.1") is None
    )  # The gateway's own address is not the default route's.


@pytest.mark.parametrize("choices", EVERY_WAY[:-2], ids=lambda choices: choices.wire)
def test_a_destination_with_no_path_does_not_fall_to_a_shorter_route(choices):
    document = to_document(ring(4, HOSTS))
    document["links"] = [link for link in document["links"] if "s3" not in (link["from"], link["to"])]
    program = compile_network(from_document(document), choices)
    found = [
        receiver(program, "h1", each)
        for each in ("10.0.8.2", "192.168.1.1", "192.168.50.200", "192.168.50.1")
    ]
    assert found == [None, None, None, "gw"]


def test_only_a_hosts_own_tag_is_admitted():
    program = compile_network(ring(4, HOSTS))
    assert [receiver(program, "h3", "10.0.1.3", vlan=tag) for tag in (None, 100)] == ["h2", None]
    assert [receiver(program, "h2", "10.0.3.2", vlan=tag) for tag in (100, 101)] == ["h3", None]


@pytest.mark.parametrize("mode", ["multilayer", "dcr"])
def test_check_sources(mode):
    program = compile_network(ring(4, HOSTS), Choices(mode, check_sources=True))
    assert verify(program).problems == []
    for sender, own, forged in [
        ("h1", "10.0.1.9", "10.0.1.3"),
        ("lan", "192.168.7.7", "192.168.50.7"),
        ("gw", "203.0.113.9", "10.0.1.2"),
    ]:
        assert [receiver(program, sender, "10.0.3.2", source) for source in (own, forged)] == ["h3", None]


def test_a_policy_takes_both_versions_of_its_host_and_not_its_neighbour_on_the_port():
    policy = Policy("round", "h1", "h3", constraints=Constraints(via=("s4",), avoid_links=(("s1", "s2"),)))
    program = compile_network(ring(4, HOSTS), policies=[policy])
    hosts = program.wiring.by_address
    hops = [
        len(Walker(program).walk(hosts[near].plug, Packet.between(hosts[near], hosts[far])).crossings)
        for pair in (("10.0.1.9", "10.0.3.2"), ("fd00:1::2", "fd00:3::2"), ("10.0.1.3", "10.0.3.2"))
        for near, far in [map(ip_address, pair)]
    ]
    assert hops == [4, 4, 2]


@pytest.mark.parametrize("choices", EVERY_WAY, ids=lambda choices: " ".join(choices.arguments()))
def test_the_rules_read_back_as_they_were_computed(choices):
    network, choices = ring(4, HOSTS), replace(choices, check_sources=True)
    first = Simulation(network, choices).connect().converge()
    second = Simulation(network, choices, switches=first.network).connect().converge()
    assert first.snapshot.totals["rules_sent"] and not second.snapshot.totals.get("rules_sent")
