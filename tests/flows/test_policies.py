"""Policies as segment lists."""

import random
from collections import Counter
from dataclasses import replace
from itertools import permutations

import pytest

from flows.test_policy_backups import square
from oracle import random_network
from stackweave import Function, Host, InputError, Link, Network, Node, load
from stackweave.control.intent.policies import from_stored, to_stored
from stackweave.flows.checking.walker import Fate, Walker
from stackweave.flows.choices import Choices
from stackweave.flows.modes import compile_network
from stackweave.flows.packet import TCP, UDP, Packet, decode
from stackweave.flows.policy import Candidate, Policy
from stackweave.flows.verify import exits
from stackweave.lab.dummy import dummy_network
from stackweave.network.document import from_document
from stackweave.network.drain import drain_switches
from stackweave.paths.finder import find_path
from stackweave.paths.queries.query import Constraints
from testbed import INGRESS

GEANT = load("geant")


def pinned(name="p", source="dublin", destination="ankara", protocol=None, port=None, **constraints):
    return Policy(name, source, destination, protocol, port, constraints=Constraints(**constraints))


def packet_of(program, policy):
    packet = Packet.between(program.wiring.hosts[policy.source], program.wiring.hosts[policy.destination])
    return packet._replace(ip_proto=TCP if policy.ip_protocol == "tcp" else UDP, port=policy.port or 9)


def walk(program, policy):
    return Walker(program).walk(program.wiring.hosts[policy.source].plug, packet_of(program, policy))


def random_policies(seed):
    rng = random.Random(seed)
    network = random_network(seed, nodes=10, protocols=("ipv4", "mpls"), hosts=4, density=0.45)
    network = replace(
        network, nodes=[replace(n, max_labels=rng.choice([1, 2, 3, 3, 3])) for n in network.nodes]
    )
    names = list(network.node_index)
    return network, [
        Policy(
            f"{a}-{b}",
            a,
            b,
            "udp",
            53,
            rng.choice(["cost", "hops", "adaptations"]),
            Constraints(via=rng.sample(names, 3)),
        )
        for a, b in permutations(network.hosts_by_name, 2)
    ]


def test_packets_follow_the_constrained_path():
    placed = 0
    for seed in range(40):
        network, policies = random_policies(seed)
        program = compile_network(network, Choices(protect=seed % 4 == 0), policies)
        for policy in policies:
            path, trace = find_path(network, policy.query(network)).path, walk(program, policy)
            assert program.placements[policy.name].path == path
            assert [crossing.plug for crossing in trace.crossings] == (
                exits(program.wiring, path) if path else []
            )
            assert (trace.fate is Fate.DELIVERED) == bool(path)
            placed += bool(path)
    assert placed > 80


@pytest.mark.parametrize(
    ("via", "segments"),
    [
        ((), ("n2",)),
        (("n4",), ("n4>n3", "n2")),
        (("n7",), ("n5>n4", "n2")),
        (("n4", "n1", "n5"), ("n4>n3", "n1>n2", "n5>n4", "n2")),
    ],
)
def test_the_segment_list_is_as_short_as_the_path_allows(via, segments):
    nodes = [Node(f"n{number}", Function.parse("forward ipv4")) for number in range(11)]
    ring = Network(
        nodes, [Link(f"n{n}", f"n{(n + 1) % 11}") for n in range(11)], [Host("a", "n0"), Host("b", "n2")]
    )
    placement = compile_network(ring, Choices(), [pinned("p", "a", "b", via=via)]).placements["p"]
    assert placement.segments == segments


def test_a_switch_that_ends_a_tunnel_and_delivers_is_one_segment():
    assert compile_network(load("4in6"), None, [Policy("p", "h1", "h2")]).placements["p"].segments == (
        "lyon",
    )


def test_policies_share_their_transit_rules_and_disturb_no_others():
    def rules(*policies):
        program = compile_network(GEANT, Choices(), policies)
        return {(name, rule) for name, own in program.rules.items() for rule in own}

    web, mail = (pinned(str(port), protocol="tcp", port=port, via=("PL", "FR")) for port in (80, 25))
    assert rules() < rules(web)
    assert [(name, rule.table) for name, rule in rules(web, mail) - rules(web)] == [("IE", INGRESS)]


def test_the_narrowest_policy_wins_and_one_with_no_path_drops():
    everything, web = pinned("all", via=("PL",)), pinned("web", protocol="tcp", port=80, via=("FR",))
    tcp = pinned("tcp", protocol="tcp", avoid_nodes=("UK", "BE"))
    program = compile_network(GEANT, Choices(), [everything, tcp, web])
    assert "PL" in [crossing.plug.switch for crossing in walk(program, everything).crossings]
    assert "FR" in [crossing.plug.switch for crossing in walk(program, web).crossings]
    assert walk(program, tcp).detail == "at IE: policy tcp: no feasible path"
    assert program.placements["tcp"].rule in {rule.key for rule in program.rules["IE"]}


@pytest.mark.parametrize(
    ("policy", "mode", "reason"),
    [
        (pinned(source="dublim"), "multilayer", "did you mean 'dublin'?"),
        (pinned(destination="geneva"), "multilayer", "cannot translate"),
        (pinned(), "shortest", "need the multilayer mode"),
    ],
)
def test_a_policy_that_cannot_be_installed_says_why(policy, mode, reason):
    placement = compile_network(GEANT, Choices(mode=mode), [policy]).placements["p"]
    assert (placement.path, placement.rule) == (None, None)
    assert reason in placement.reason


def test_a_port_needs_a_protocol():
    with pytest.raises(InputError, match="port: a port needs the protocol tcp or udp"):
        pinned(port=80)


def switches(placement):
    return placement.path and "".join(placement.path.nodes[1:-1])


def placed_on(network, **settings):
    return compile_network(network, Choices(), [Policy("p", "h1", "h2", **settings)]).placements["p"]


@pytest.mark.parametrize(
    ("listed", "path", "segments"),
    [
        (["e"], "aed", ("d",)),
        (["d", "c"], "abdcd", ("d", "c", "d")),
        (["a", "c", "c", "d"], "acd", ("d",)),
        ([("d", "e")], "abded", ("d>e", "d")),
        ([("a", "e"), ("e", "a"), "d"], "aeabd", ("e>a", "d")),
    ],
)
def test_a_segment_list_is_followed_and_shown_as_it_was_given(listed, path, segments):
    network = replace(square(), links=[replace(link, cost=min(link.cost, 2)) for link in square().links])
    network = replace(
        network, links=[replace(k, cost=1.5) if "c" in (k.source, k.target) else k for k in network.links]
    )
    placement = placed_on(network, segment_list=listed)
    assert (switches(placement), placement.segments) == (path, segments)


def test_the_first_candidate_that_has_a_path_is_used():
    candidates = [Candidate(segment_list=[("a", "e")]), Candidate(via=["c"]), Candidate(avoid_nodes=["b"])]
    whole = square()

    def used(network):
        placement = placed_on(network, candidates=candidates)
        return placement.candidate, switches(placement)

    assert used(whole) == (0, "aed")
    assert used(drain_switches(whole, ["e"])) == used(replace(whole, links=whole.links[:4])) == (1, "acd")
    assert used(drain_switches(whole, ["b", "c", "e"])) == (0, "aed")
    assert used(replace(whole, links=whole.links[:2])) == (None, None)
    lost = placed_on(replace(whole, links=whole.links[:2]), candidates=candidates)
    assert (lost.rule is not None, "no link that is up leads from a to e" in lost.reason) == (True, True)


def test_bandwidth_is_reserved_in_order_of_age():
    network = square(**{name: {"bandwidth": 100} for name in "bc"}, e={"bandwidth": 50})

    def asking(port, bandwidth, ends=("h1", "h2"), duplex=False):
        limits = Constraints(bandwidth=bandwidth, duplex=duplex)
        return Policy(f"p{port}", *ends, "udp", port, constraints=limits, serial=port)

    def placed(*policies):
        placements = compile_network(network, Choices(), policies).placements
        return [switches(each) or each.reason for each in placements.values()]

    assert placed(asking(3, 40), asking(2, 60), asking(1, 60), asking(4, 50)) == ["abd", "acd", "abd", "aed"]
    assert placed(asking(1, 60), asking(2, 60), asking(3, 60))[2].endswith(
        "needs 60 Mbit/s between a and b, where 40 of 100 are free and the rest is reserved for p1"
    )
    back = ("h2", "h1")
    assert placed(asking(1, 60), asking(2, 60, back, True)) == ["abd", "dca"]
    assert placed(asking(1, 60, duplex=True), asking(2, 60, back, True)) == ["abd", "dba"]


def fragments_of(datagram, version):
    """The first piece of a UDP datagram to port 53, and a later one."""
    header = bytes(2) + (53).to_bytes(2) + bytes(12)
    for offset in (0, 2):
        if version == 4:
            frame = datagram.encode(header)
            yield frame[:20] + (offset or 0x2000).to_bytes(2) + frame[22:]
        else:
            extension = bytes([UDP, 0]) + (offset << 3 or 1).to_bytes(2) + bytes(4)
            yield datagram._replace(ip_proto=44).encode(extension + header)


@pytest.mark.ovs
@pytest.mark.parametrize("version", [4, 6])
def test_fragments_take_a_path_that_every_policy_they_may_belong_to_allows(version):
    protocol = f"ipv{version}"
    nodes = [replace(node, functions=Function.parse(f"forward {protocol}")) for node in square().nodes]
    network = Network(nodes, square().links, [replace(host, protocol=protocol) for host in square().hosts])
    dns, other, never = (
        pinned(str(port), "h1", "h2", "udp", port, avoid_nodes=tuple(avoided))
        for port, avoided in ((53, "b"), (54, "c"), (55, "bce"))
    )
    with dummy_network(network) as dummy:
        for policies, path in (([dns], "acd"), ([dns, other], "ade"), ([dns, other, never], "")):
            dummy.install(program := compile_network(network, Choices(), policies))
            for frame in fragments_of(packet_of(program, dns), version):
                dummy.send("h1", frame)
                assert bool(dummy.receive("h2", 5 if path else 0.2)) == bool(path)
                assert "".join(sorted(plug.switch for plug, _ in dummy.captured())) == path


@pytest.mark.ovs
@pytest.mark.parametrize(
    ("network", "policies"),
    [
        (
            GEANT,
            [
                pinned(protocol="tcp", port=80, via=("PL", "FR", "SE", "GR")),
                pinned("6", "geneva", "belgrade", via=("DK",)),
            ],
        ),
        random_policies(3),
        random_policies(4),
    ],
)
def test_open_vswitch_follows_the_segment_list(network, policies):
    program = compile_network(network, Choices(), policies)
    placed = [policy for policy in policies if program.placements[policy.name].path]
    assert placed
    with dummy_network(network) as dummy:
        dummy.install(program)
        for policy in placed:
            packet = packet_of(program, policy)
            dummy.send(
                policy.source,
                packet.encode(bytes(2) + packet.port.to_bytes(2) + bytes(8) + b"\x50" + bytes(7)),
            )
            assert dummy.receive(policy.destination)
            seen = Counter((plug, decode(frame)[0]) for plug, frame in dummy.captured())
            assert seen == Counter(walk(program, policy).crossings)


def test_policies_stored_before_reservations_keep_their_paths_and_still_reserve():
    hosts = {"h1": {"at": "a"}, "h2": {"at": "b"}}
    links = [{"from": "a", "to": "b", "bandwidth": 100}]
    network = from_document({"nodes": ["a", "b"], "links": links, "hosts": hosts})
    there, back = ({"source": a, "destination": b, "bandwidth": 60} for a, b in (("h1", "h2"), ("h2", "h1")))
    stored = {"there": there, "back": back, "new": there | {"protocol": "udp", "bandwidth": 1, "serial": 1}}
    policies = [from_stored(name, to_stored(from_stored(name, entry))) for name, entry in stored.items()]
    placements = compile_network(network, None, policies).placements
    assert [(bool(each.path), each.refused) for each in placements.values()] == [
        (True, False),
        (True, False),
        (False, True),
    ]
