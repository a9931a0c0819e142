"""Every pipeline treats every packet as the standard one does, and changes with no loss and no loop."""

import random
from dataclasses import replace
from itertools import permutations

import pytest

from changes import MORE_SEEDS, cabled, states
from control.test_hitless import Fabric, routed
from flows.test_policies import random_policies
from stackweave import InputError, load
from stackweave.control.compute.capacity import Limits
from stackweave.control.compute.stages import Inputs, Stages
from stackweave.flows.checking.walker import Fate, Walker
from stackweave.flows.choices import Choices
from stackweave.flows.modes import compile_network
from stackweave.flows.packet import Packet
from stackweave.flows.pipelines.arranging import AGEING
from stackweave.flows.rules import PushMpls, SetField, ToGroup
from stackweave.flows.tables import Tables
from stackweave.flows.verify import verify
from stackweave.network.addressing import Plug
from stackweave.network.document import from_document, to_document
from stackweave.network.profiles import FAMILIES, Profile

WITH_MPLS = [
    {"tables": [7, 9]},
    {"tables": [1, 2, 3]},
    {"tables": [10, 20, 30, 40], "set_on_push": False},
    "bofuss",
    "zodiac-fx",
    "standard",
]
ANY = [*WITH_MPLS, "single-table", "single-table", "aruba", "pica8"]
WAYS = {
    "labels": Choices(),
    "mac": Choices(wire="mac"),
    "dcr": Choices("dcr"),
    "ecmp": Choices(wire="mac", ecmp=True),
}


def profiled(network, *profiles, seed=0):
    rng = random.Random(seed)
    return replace(
        network, nodes=[replace(n, profile=Profile.of(rng.choice(profiles))) for n in network.nodes]
    )


def outcome(walker, plug, packet):
    trace = walker.walk(plug, packet)
    headers = [
        (at, each.eth_dst, each.eth_src, [s.label for s in each.labels]) for at, each in trace.crossings
    ]
    return trace.fate, headers


@pytest.mark.parametrize("way", WAYS)
def test_any_packet_at_any_port_fares_as_in_the_standard_pipeline(way):
    delivered = 0
    for seed in range(2 * MORE_SEEDS):
        network, policies = random_policies(seed) if seed % 2 else (cabled(seed), ())
        mixed = profiled(network, *(WITH_MPLS if way == "labels" else ANY), seed=seed)
        grouped = [replace(n, profile=Profile.of({"groups": n.profile.traits.groups})) for n in mixed.nodes]
        standard = compile_network(replace(network, nodes=grouped), WAYS[way], policies)
        program = compile_network(mixed, WAYS[way], policies)
        assert verify(program).problems == verify(standard).problems
        assert all(
            Tables.of(program.rules[n], program.groups.get(n, ())) == program.tables[n] for n in program.rules
        )
        usual, own, hosts = Walker(standard), Walker(program), standard.wiring.hosts.values()
        plugs = [*standard.wiring.peers(), *(host.plug for host in hosts), Plug(network.nodes[0].name, 99)]
        rng = random.Random(seed)
        for sender, receiver in permutations(hosts, 2):
            sent = Packet.between(sender, receiver)._replace(port=53)
            seen = [sent, *(each.packet for each in usual.walk(sender.plug, sent).crossings)]
            for plug, packet in [
                (sender.plug, sent),
                *((rng.choice(plugs), rng.choice(seen)) for _ in range(20)),
            ]:
                expected = outcome(usual, plug, packet)
                assert outcome(own, plug, packet) == expected
                delivered += expected[0] is Fate.DELIVERED
    assert delivered > 20


@pytest.mark.parametrize("way", ["mac", "dcr"])
def test_a_flat_table_has_no_goto_metadata_group_or_ttl(way):
    program = compile_network(profiled(load("geant"), "single-table"), WAYS[way])
    assert not program.groups
    assert program.unprotected if way == "dcr" else any("no backups" in note for note in program.notes)
    assert verify(program).delivered == verify(compile_network(load("geant"), WAYS[way])).delivered > 0
    for rule in (rule for own in program.rules.values() for rule in own):
        assert (rule.table, rule.goto, rule.metadata) == (0, None, None)
        assert all(each.field != "metadata" for each in rule.match)
        assert not any(isinstance(action, (*AGEING, ToGroup)) for action in rule.actions)


def test_a_split_ingress_sets_labels_only_in_rules_that_match_them():
    program = compile_network(profiled(load("deep"), "bofuss"))
    rules = [rule for own in program.rules.values() for rule in own]
    setting = [
        r for r in rules if any(isinstance(a, SetField) and a.field == "mpls_label" for a in r.actions)
    ]
    assert setting and all(("eth_type", 0x8847, None) in rule.match for rule in setting)
    assert any(rule.actions[-1:] == (PushMpls(),) and rule.metadata for rule in rules)
    assert verify(program).delivered == 2


class Watched(Fabric):
    """No packet between any two hosts may loop, whether or not it was arriving before."""

    def losses(self, traffic):
        walker = Walker(replace(self.cabling, rules=self.rules, groups=self.groups))
        for sender, receiver in permutations(self.cabling.wiring.hosts.values(), 2):
            packet = Packet.between(sender, receiver)._replace(ttl=255)
            assert walker.walk(sender.plug, packet, self.down).fate is not Fate.LOOP
        return super().losses(traffic)


@pytest.mark.parametrize("way", ["labels", "mac", "dcr"])
@pytest.mark.parametrize("seed", range(1, 1 + MORE_SEEDS))
def test_no_change_loses_a_packet_or_passes_through_a_loop(way, seed):
    whole = profiled(cabled(seed), *(WITH_MPLS if way == "labels" else ANY), seed=seed)
    limits = {node.name: Limits(profile=node.profile) for node in whole.nodes}
    fabric, stages = Watched(whole, WAYS[way], seed), Stages(WAYS[way])
    for state in states(whole, seed, 7):
        policies = () if way == "dcr" else state.policies
        fabric.down = {plug for link in state.down for plug in fabric.cabling.wiring.cables[link]}
        targets = stages.targets(Inputs(state.network, policies, limits=limits))
        wanted = list(routed(targets.program, policies))
        for restarted in fabric.rng.sample(sorted(limits), fabric.rng.choice([0, 0, 0, 1, 2, 3])):
            fabric.hold(restarted, Tables())
        fabric.roll_out(targets, set(), [] if way == "dcr" else fabric.flowing(wanted))
        assert fabric.held == targets.tables
        assert not dict(fabric.losses(wanted))


@pytest.mark.parametrize("choices", [WAYS["mac"], Choices("shortest")], ids=["mac", "compact"])
@pytest.mark.parametrize("restarted", ["x", "xw"])
def test_switches_that_restart_while_paths_move_close_no_loop(choices, restarted):
    """The path y, z, x, d becomes x, y, w, d. If x were filled first, it would send packets round the triangle."""

    def triangle(**costs):
        links = [
            {"from": a, "to": b, "cost": costs.get(a + b, 1)}
            for a, b in ("sy", "tx", "yz", "zx", "xy", "xd", "yw", "wd")
        ]
        hosts = {f"h{at}": {"at": at} for at in "std"}
        return from_document(
            {"nodes": {n: {"profile": "single-table"} for n in "stxyzwd"}, "links": links, "hosts": hosts}
        )

    before, after = triangle(xy=9, yw=9), triangle(xd=9)
    limits = {node.name: Limits(profile=node.profile) for node in before.nodes}
    fabric, stages = Watched(before, choices, 0), Stages(choices)
    fabric.roll_out(stages.targets(Inputs(before, limits=limits)), set(), [])
    for name in restarted:
        fabric.hold(name, Tables())
    fabric.roll_out(targets := stages.targets(Inputs(after, limits=limits)), set(), [])
    assert fabric.held == targets.tables


@pytest.mark.parametrize(
    ("profile", "net", "wire", "cause"),
    [
        ("aruba", "4in6", "labels", "needs `mpls`, which this switch lacks; use --wire mac"),
        ("lagopus", "4in6", "native", "needs `extensions`"),
        ({"tables": [0]}, "4in6", "native", "too few tables"),
        ({"set_on_push": False, "metadata": False}, "4in6", "labels", "use --wire mac"),
    ],
)
def test_a_wire_that_a_profile_rules_out_is_named(profile, net, wire, cause):
    with pytest.raises(InputError, match=cause) as caught:
        compile_network(profiled(load(net), profile), Choices(wire=wire))
    assert caught.value.location[::2] == ("nodes", "profile")


def line(profile, hosts=("a", "b")):
    nodes = {"a": {"profile": profile}, "b": {}}
    return {
        "nodes": nodes,
        "links": [["a", "b"]],
        "hosts": {f"h{n}": {"at": at} for n, at in enumerate(hosts)},
    }


@pytest.mark.parametrize("profile", ["single-table", "bofuss", "zodiac-fx"])
@pytest.mark.parametrize("check_sources", [False, True])
def test_routers_vlans_and_shared_ports_work_in_every_pipeline(profile, check_sources):
    hosts = {
        "h1": {"at": "a", "port": 1, "address": ["10.0.1.2/24", "fd00:1::2/64"]},
        "h2": {"at": "a", "port": 1, "address": "10.0.1.3/24", "vlan": 100},
        "gw": {"at": "a", "port": 2, "address": "10.0.9.1/24", "routes": ["192.168.0.0/16", "0.0.0.0/0"]},
        "h3": {"at": "b", "address": ["10.0.3.2/24", "fd00:3::2/64"], "routes": ["192.168.50.0/24"]},
    }
    plain = from_document(line("standard") | {"hosts": hosts, "protocols": ["ipv4", "ipv6"]})
    choices = Choices(wire="mac", check_sources=check_sources)
    standard, program = (compile_network(each, choices) for each in (plain, profiled(plain, profile)))
    assert verify(program) == verify(standard) and verify(program).delivered >= 12
    usual, own, attached = Walker(standard), Walker(program), standard.wiring.hosts
    addresses = 0x0A00_0102, 0x0A00_0103, 0x0A00_0302, 0xC0A8_3201, 0xC0A8_0101, 0x0808_0808
    for sender in attached.values():
        for source, destination in permutations(addresses, 2):
            packet = Packet.between(sender, attached["gw"])._replace(source=source, destination=destination)
            assert outcome(own, sender.plug, packet) == outcome(usual, sender.plug, packet)


def test_one_table_delivers_labelled_packets_to_one_host_only():
    assert verify(compile_network(from_document(line("pica8")))).delivered == 2
    crowded = from_document(line("pica8", "aab"))
    with pytest.raises(InputError, match="use --wire mac"):
        compile_network(crowded)
    assert verify(compile_network(crowded, WAYS["mac"])).delivered == 6


def test_labels_stay_in_the_range_that_all_switches_take():
    program = compile_network(profiled(load("geant"), {"labels": [5000, 9000]}, {"labels": [16, 8191]}))
    labels = {
        v for own in program.rules.values() for rule in own for f, v, _ in rule.match if f == "mpls_label"
    }
    assert labels and min(labels) >= 5000 and max(labels) <= 8191
    assert not verify(program).problems


@pytest.mark.parametrize(
    "profile", [*list(FAMILIES)[:3], {"like": "aruba", "tables": [100, 200], "rate": 40}]
)
@pytest.mark.parametrize("suffix", ["yaml", "graphml"])
def test_a_profile_is_written_as_it_was_read(profile, suffix, tmp_path):
    from stackweave import save

    network = from_document(line(profile) | {"links": [{"from": "a", "to": "b", "probe": False}]})
    assert to_document(network)["nodes"]["a"]["profile"] == profile
    save(network, tmp_path / f"net.{suffix}")
    again = load(tmp_path / f"net.{suffix}")
    assert (again.nodes[0].profile, again.links[0].probe) == (network.nodes[0].profile, False)


@pytest.mark.parametrize(
    ("profile", "said"),
    [
        ("bofus", "nodes.a.profile: unknown profile 'bofus'; did you mean 'bofuss'"),
        ({"tabels": [1]}, "profile.tabels: unknown trait 'tabels'; did you mean 'tables'"),
        ({"tables": [3, 1]}, "profile.tables: expected a list of rising table numbers"),
        ({"tables": []}, "profile.tables: expected a list"),
        ({"tables": [255]}, "from 0 to 254"),
        ({"mpls": 3}, "profile.mpls: expected true or false"),
        ({"labels": [100, 101]}, "profile.labels: expected the first and last"),
        ({"rate": 0}, "profile.rate: expected a whole number"),
        ([1], "a profile is a name"),
    ],
)
def test_a_mistake_in_a_profile_is_placed(profile, said):
    with pytest.raises(InputError, match=said):
        from_document(line(profile))
