"""The compiled rules carry the computed routes, and are as many as `flows` says."""

from collections import Counter
from dataclasses import replace
from ipaddress import ip_address, ip_network
from itertools import permutations

import networkx as nx
import pytest

from compact.cases import joined_pairs, plain, random_choices, random_network, scale_free, with_hosts
from stackweave import Host, Link, load
from stackweave.compact.encoding import encode
from stackweave.compact.options import SCHEMES, Options
from stackweave.compact.routing import build
from stackweave.flows.checking.walker import Fate, Walker
from stackweave.flows.choices import Choices
from stackweave.flows.compact.program import fixed_rules
from stackweave.flows.modes import compile_network
from stackweave.flows.packet import Packet
from stackweave.flows.rules import IN_PORT, DecTtl, Output, Role, mac_text
from stackweave.flows.verify import verify
from stackweave.network.profiles import Profile


def compiled(network, scheme):
    return compile_network(network, Choices(scheme))


def assert_verified(program):
    report = verify(program)
    assert (report.problems, report.delivered) == ([], len(joined_pairs(program.network)))
    counted = encode(program.router.routing).rules + fixed_rules(program.network)
    assert [len({rule.key for rule in rules}) for rules in program.rules.values()] == counted.tolist()
    assert [len(rules) for rules in program.rules.values()] == counted.tolist()


@pytest.mark.parametrize("scheme", SCHEMES)
def test_rules_carry_the_computed_routes_and_are_counted_exactly(scheme):
    for seed in range(400, 406):
        network = with_hosts(random_network(seed, 40), 24, seed, ("ipv4", "ipv6") if seed % 2 else ("ipv4",))
        assert_verified(compile_network(network, random_choices(scheme, seed)))


def test_auto_fits_switches_that_hold_each_route_once_for_each_port():
    def flat(most):
        network = with_hosts(scale_free(20), 60, 1, ("ipv4",))
        nodes = [replace(node, profile=Profile.of("pica8"), max_flows=most) for node in network.nodes]
        return replace(network, nodes=nodes)

    most = max(map(len, compiled(flat(None), "shortest").rules.values())) * 3 // 4
    program = compiled(flat(most), "auto")
    assert verify(program).problems == []
    counted = encode(program.router.routing).rules + fixed_rules(program.network)
    held = [len(rules) for rules in program.rules.values()]
    assert (counted >= held).all() and counted.max() < 1.15 * max(held)


def test_every_label_on_a_link_is_listed_for_the_switch_that_gets_it():
    program = compiled(load("geant"), "dcr")
    walker, peers, seen = Walker(program), program.wiring.peers(), Counter()
    listed = {(each.label, switch): each.kind for each in program.meanings() for switch in each.switches}
    for sender, receiver in permutations(program.wiring.hosts.values(), 2):
        usual = walker.walk(sender.plug, sent := Packet.between(sender, receiver))
        for down in [(), *([plug] for plug, _ in usual.crossings[:1])]:
            for plug, packet in walker.walk(sender.plug, sent, down).crossings:
                if packet.vlan or packet.eth_src >> 40 == 0x0E:
                    seen[listed[packet.vlan or mac_text(packet.eth_src), peers[plug].switch]] += 1
    assert seen["tunnel"] and seen["adjacency"]


def test_pairs_that_need_a_translation_are_named():
    assert (
        "pairs of an IPv4 and an IPv6 host get no route: h4 <-> h6;"
        in compiled(load("translate"), "dcr").notes[0]
    )


@pytest.mark.parametrize("protocol", ["ipv4", "ipv6"])
def test_a_network_with_no_hosts_is_counted_as_with_one_a_node(protocol):
    bare = scale_free(50)
    network = replace(bare, hosts=[Host(f"h{node.name}", node.name, protocol) for node in bare.nodes])
    counted = encode(build(bare, Options("lo", protocol=protocol))).rules + fixed_rules(bare, protocol)
    assert [len(rules) for rules in compiled(network, "lo").rules.values()] == counted.tolist()
    assert "no hosts" in compiled(bare, "lo").notes[0]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_protocols_that_share_ipv4_addresses_stay_apart(scheme):
    network = with_hosts(plain(nx.barabasi_albert_graph(20, 2, 1), ("red", "blue")), 20, 1, ("red", "blue"))
    assert_verified(compiled(network, scheme))


def test_opposite_one_way_links_have_their_own_ports():
    network = with_hosts(scale_free(25), 20)
    links = [
        Link(*ends, directed=True)
        for k in network.links
        for ends in ((k.source, k.target), (k.target, k.source))
    ]
    assert_verified(compiled(replace(network, links=links), "dcr"))


def test_packets_are_lost_without_the_rules_that_turn_them_back():
    program = compile_network(with_hosts(scale_free(40), 30), Choices("dcr", protect=False))
    rules = {
        name: tuple(r for r in own if Output(IN_PORT) not in r.actions) for name, own in program.rules.items()
    }
    assert {problem.kind for problem in verify(replace(program, rules=rules)).problems} == {"black hole"}


@pytest.mark.parametrize("scheme", SCHEMES)
def test_unknown_addresses_are_dropped_and_a_host_cannot_write_the_header(scheme):
    program = compiled(with_hosts(scale_free(40), 20), scheme)
    walker, (receiver, *senders) = Walker(program), program.wiring.hosts.values()
    for number, sender in enumerate(senders):
        packet = Packet.between(sender, receiver)
        lost = walker.walk(sender.plug, packet._replace(destination=0xC6336400 + 13 * number))
        assert lost.fate is Fate.DROPPED and lost.detail.split(": ")[1].startswith(
            ("no such host", "no route")
        )
        forged = packet._replace(eth_dst=0x06_00000_00000 + number)
        assert walker.walk(sender.plug, forged) == walker.walk(sender.plug, packet)


@pytest.mark.parametrize(("switches", "ageing"), [(63, True), (64, False)])
def test_every_hop_lowers_the_ttl_unless_a_route_would_not_survive_it(switches, ageing):
    network = replace(plain(nx.path_graph(switches)), hosts=[Host("a", "s0"), Host("b", f"s{switches - 1}")])
    program = compiled(network, "shortest")
    assert_verified(program)
    assert any(DecTtl() in rule.actions for rule in program.rules["s9"]) == ageing == (not program.notes)


def test_tables_for_2000_addresses_on_200_switches_are_well_below_full_ones():
    network = with_hosts(scale_free(200), 2000)
    full = encode(build(network, Options("shortest"))).rules + fixed_rules(network)
    sizes = [len(rules) for rules in compiled(network, "dcr").rules.values()]
    assert sum(sizes) < full.sum() / 3 and max(sizes) < full.min() / 2


@pytest.mark.parametrize("scheme", SCHEMES)
def test_an_unknown_address_goes_to_the_router_with_the_longest_prefix(scheme):
    network = with_hosts(scale_free(30), 12)
    prefixes = {"h0": "0.0.0.0/0", "h1": "198.51.0.0/16", "h2": "198.51.100.0/24"}
    hosts = [
        replace(h, routes=(ip_network(prefixes[h.name]),)) if h.name in prefixes else h for h in network.hosts
    ]
    program = compile_network(replace(network, hosts=hosts), Choices(scheme, protect=False, colours=4))
    assert_verified(program)
    walker, (router, _, _, *senders) = Walker(program), program.wiring.hosts.values()
    for number, sender in enumerate(senders):
        for name, base in (("h0", "8.8.8.8"), ("h1", "198.51.7.1"), ("h2", "198.51.100.1")):
            packet = Packet.between(sender, router)._replace(destination=int(ip_address(base)) + 13 * number)
            switch, rule = walker.walk(sender.plug, packet).rules[-1]
            assert (switch, rule.role) == (network.hosts_by_name[name].at, Role.DELIVER)
