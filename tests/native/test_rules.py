"""The native wire's rules, followed by the walker. test_real_switch.py and test_lab.py hold it to real packets."""

import random
from dataclasses import replace
from ipaddress import ip_interface
from itertools import combinations, product

import pytest

from native.cases import IP, OTHERS, compiled, mesh, node, one_way, routed_pairs
from stackweave import Host, Link, Network, load
from stackweave.flows.checking.walker import Fate, Walker
from stackweave.flows.packet import TCP, UDP, Packet, decode
from stackweave.flows.policy import Policy
from stackweave.flows.rules import Decap, EncapEthernet, EncapNsh, PopVlan, PushMpls, PushVlan, SetField
from stackweave.flows.verify import exits, verify
from stackweave.flows.wires.native.layers import headers
from stackweave.paths.queries.query import Constraints
from testbed import TRANSIT


def packet(program, sender, receiver, **fields):
    return Packet.between(sender, program.seen_by(sender, receiver))._replace(**fields)


def with_rules(program, switch, change):
    rules = tuple(replace(rule, actions=tuple(change(rule.actions))) for rule in program.rules[switch])
    return replace(program, rules={**program.rules, switch: rules})


def test_every_order_of_three_outer_layers_stays_within_the_limits():
    for outer in product(IP + OTHERS, repeat=3):
        other = {"ipv4": "ipv6", "ipv6": "ipv4", "mpls": "vlan", "vlan": "ethernet", "ethernet": "mpls"}
        report = verify(compiled(one_way(("ipv4", *outer), other[outer[-1]])))
        assert (report.delivered, report.problems) == (1, []), outer
        assert report.most_recirculations <= 2


@pytest.mark.parametrize("most", [1, 2, 3, 9])
def test_shims_keep_labels_in_a_row_within_every_switchs_limit(most):
    network = one_way(("ipv4", *["mpls"] * 7))
    report = verify(compiled(replace(network, nodes=[replace(n, max_labels=most) for n in network.nodes])))
    assert (report.delivered, report.problems, report.most_labels) == (1, [], min(most, 3))


def test_verify_finds_a_fourth_label_even_if_the_file_allows_it():
    network = one_way(("ipv4", *["mpls"] * 4))
    program = compiled(replace(network, nodes=[replace(n, max_labels=9) for n in network.nodes]))
    broken = with_rules(program, "n3", lambda own: (a for a in own if a not in (EncapNsh(), EncapEthernet())))
    assert "4 labels are more than" in verify(broken).problems[0].detail


def test_verify_finds_headers_that_are_not_the_stack():
    program = compiled(one_way(("ipv4", "vlan")))
    shimmed = {PushVlan(): (EncapNsh(), EncapEthernet(), PushVlan())}
    broken = with_rules(program, "n0", lambda own: (a for each in own for a in shimmed.get(each, (each,))))
    for switch in ("n1", "n2"):
        loose = tuple(
            replace(r, match=tuple(c for c in r.match if c.field != "eth_type" or r.table != TRANSIT))
            for r in program.rules[switch]
        )
        broken = replace(broken, rules={**broken.rules, switch: loose})
    broken = with_rules(broken, "n2", lambda own: (*own, Decap(), Decap()) if PopVlan() in own else own)
    assert [(p.kind, p.detail) for p in verify(broken).problems] == [
        ("wrong headers", "it leaves n0 as ipv4/ethernet/nsh/vlan, not ipv4/vlan")
    ]


def test_a_switch_that_only_forwards_ipv6_routes_by_the_outer_address():
    rules = [rule for rule in compiled(load("4in6")).rules["dijon"] if rule.stage]
    assert len(rules) == 2
    for rule in rules:
        assert {c.field for c in rule.match} == {"eth_type", "vlan_vid", "ip_proto", "ipv6_dst"}
        assert not any(isinstance(action, SetField | PushMpls) for action in rule.actions)


def test_random_networks_are_carried_and_their_backups_work():
    saved = mixed = 0
    for seed in range(30):
        program = compiled(mesh(seed))
        assert verify(program).problems == [], seed
        walker, bare = Walker(program), {entry.link for entry in program.unprotected}
        for sender, receiver, path in routed_pairs(program):
            mixed += sender.address.version != receiver.address.version
            for link in {hop.link for hop in path.hops} - {None}:
                trace = walker.walk(
                    sender.plug, packet(program, sender, receiver), program.wiring.cables[link]
                )
                if trace.fate is Fate.DELIVERED:
                    last = trace.crossings[-1].packet
                    assert (len(last.headers()), last.destination) == (1, int(receiver.address.ip))
                    assert trace.detail == receiver.host.name
                    saved += 1
                else:
                    assert link in bare and trace.detail.endswith("is down"), (seed, trace.detail)
                for _, sent in trace.crossings:
                    assert decode(sent.encode(bytes(8))) == (sent, bytes(8))
    assert saved > 200 and mixed > 10


def test_a_backup_does_not_convert_a_header_whose_label_is_still_needed():
    """The cheaper way round for the inner tunnel would leave it, and make the VLAN an MPLS label and back."""
    network = Network(
        [
            node("a", "encap ipv4 in vlan"),
            node("b", "encap vlan in ipv6"),
            node("c", "forward ipv6", "decap vlan from ipv6"),
            node("d", "decap vlan from ipv6"),
            node("e", "decap ipv4 from vlan"),
            node("x", "convert vlan to mpls"),
            node("y", "convert mpls to vlan"),
            node("z", "forward ipv6"),
        ],
        [
            *(Link(*ends, directed=True) for ends in ("ab", "bc", "cd", "de", "cx", "xy", "ye", "zd")),
            Link("c", "z", 9, directed=True),
        ],
        [Host("h1", "a"), Host("h2", "e")],
    )
    program = compiled(network)
    sender, receiver = program.wiring.hosts.values()
    trace = Walker(program).walk(sender.plug, packet(program, sender, receiver), program.wiring.cables[2])
    assert (trace.detail, [plug.switch for plug, _ in trace.crossings]) == ("h2", list("abczde"))


def test_no_two_failures_make_a_loop():
    for seed in range(3):
        program = compiled(mesh(seed))
        walker, pairs = Walker(program), routed_pairs(program)[:8]
        for (first, second), (sender, receiver, _) in product(combinations(program.wiring.cables, 2), pairs):
            trace = walker.walk(sender.plug, packet(program, sender, receiver), first + second)
            assert trace.fate is not Fate.LOOP and "TTL" not in trace.detail


def test_policies_follow_their_paths_and_leave_other_traffic_alone():
    steered = translating = 0
    for seed in range(20):
        rng, plain = random.Random(seed), compiled(mesh(seed))
        names = list(plain.network.node_index)
        policies = [
            Policy(
                f"p{n}",
                a.host.name,
                b.host.name,
                "tcp",
                80,
                constraints=Constraints(via=rng.sample(names, 2)),
            )
            for n, (a, b, _) in enumerate(routed_pairs(plain)[:6])
        ]
        program = compiled(mesh(seed), policies)
        assert verify(program).problems == []
        for policy in policies:
            sender, receiver = (program.wiring.hosts[name] for name in (policy.source, policy.destination))
            trace = Walker(program).walk(
                sender.plug, packet(program, sender, receiver, ip_proto=TCP, port=80)
            )
            placement = program.placements[policy.name]
            assert placement.rule in [rule.key for _, rule in trace.rules]
            if path := placement.path:
                assert [plug for plug, _ in trace.crossings] == exits(program.wiring, path)
                real = [sent.headers() for _, sent in trace.crossings[:-1]]
                assert real == [headers(hop.stack, 3) for hop in path.hops[1:-1]]
                assert trace.crossings[-1].packet.destination == int(receiver.address.ip)
                steered += 1
                translating += any(rule.note.startswith("steered to") for _, rule in trace.rules)
            else:
                assert trace.crossings == ()
    assert steered > 30 and translating > 5


@pytest.mark.parametrize("address", ["10.0.1.2/24", "16.0.0.16/8"])
@pytest.mark.parametrize("ends", [("h4", "h6"), ("h6", "h4")])
def test_a_ticket_leaves_checksums_alone_and_tcp_fragments_are_refused_aloud(ends, address):
    network = load("translate")
    network = replace(network, hosts=[Host("h4", "west", address=ip_interface(address)), network.hosts[1]])
    program = compiled(network, [Policy("all", *ends)])
    sender, receiver = (program.wiring.hosts[name] for name in ends)
    trace = Walker(program).walk(sender.plug, packet(program, sender, receiver, ip_proto=UDP, port=0))
    assert trace.fate is Fate.DELIVERED
    (ticket,) = (
        rule.actions[0].value % 2**32 for _, rule in trace.rules if rule.note.startswith("steered to")
    )
    real = int(program.services.address(receiver.address.ip, 4))
    assert ticket % 0xFFFF == real % 0xFFFF and ticket >> 28 != int(program.wiring.hosts["h4"].address) >> 28
    trace = Walker(program).walk(sender.plug, packet(program, sender, receiver, ip_proto=TCP, port=0))
    assert trace.detail == "at border: a steered IPv4 fragment of TCP"
    assert "policy all: fragmented TCP packets are dropped at the translator of border" in program.notes[0]


def test_a_larger_network_keeps_the_rules_and_aliases_of_the_smaller():
    small = load("translate")
    large = replace(
        small,
        nodes=(*small.nodes, node("far", "tunnel ipv6 in mpls")),
        links=(*small.links, Link("edge", "far")),
        hosts=(*small.hosts, Host("h7", "far", "ipv6")),
    )
    before, after = compiled(small), compiled(large)
    assert before.services.aliases.items() < after.services.aliases.items()
    for switch, rules in before.rules.items():
        assert set(rules) <= set(after.rules[switch])


def test_what_a_rule_relies_on_has_a_lower_stage():
    for program in (compiled(load("translate")), compiled(mesh(1)), compiled(mesh(2))):
        for sender, receiver, _ in routed_pairs(program):
            trace = Walker(program).walk(sender.plug, packet(program, sender, receiver))
            first, *later = [rule.stage for _, rule in trace.rules if rule.stage]
            assert first > max(later, default=0)
