"""A change loses no packet and moves few rules, and the switches repair a cut link by themselves."""

import random
from dataclasses import replace
from ipaddress import ip_interface
from itertools import permutations

import networkx as nx
import pytest

from compact.cases import islands, numbered, plain, scale_free, with_hosts, with_hosts_on_islands
from stackweave import Host, Link
from stackweave.compact.options import SCHEMES
from stackweave.compact.report import switch_view
from stackweave.control.compute.capacity import Limits
from stackweave.control.compute.targets import Targets
from stackweave.control.install.difference import plan_rollout
from stackweave.flows.checking.failures import single_failures
from stackweave.flows.checking.walker import Fate, Walker
from stackweave.flows.choices import Choices
from stackweave.flows.modes import Compiler, compile_network, router_for
from stackweave.flows.packet import Packet
from stackweave.flows.pipelines.programs import as_profiled
from stackweave.flows.verify import verify
from stackweave.network.drain import drain_switches
from stackweave.network.profiles import Profile

ISLANDS = numbered(with_hosts_on_islands(islands(8, 6, 3), 10))


def weighted(seed):
    rng, graph = random.Random(seed), nx.connected_watts_strogatz_graph(22, 4, 0.15, seed=seed)
    nx.set_edge_attributes(graph, {edge: rng.choice([1, 2, 5]) for edge in graph.edges}, "cost")
    return numbered(with_hosts(plain(graph), 10, seed))


def without(network, index):
    return replace(network, links=network.links[:index] + network.links[index + 1 :])


def with_new_host(network, at):
    host = Host("new", at, "ipv4", ip_interface("99.1.2.3/24"), 999, "02:aa:00:00:00:01")
    return replace(network, hosts=(*network.hosts, host))


def with_one_table(network):
    return replace(
        network, nodes=[replace(node, profile=Profile.of("single-table")) for node in network.nodes]
    )


def states(old, new, rng):
    """The switches' tables in the middle of each stage of the rollouts, and after it."""
    held, targets = dict(old.tables), Targets(new, new.tables)
    limits = {node.name: Limits(node.max_flows) for node in new.network.nodes}
    while rollout := plan_rollout(targets, held, (), limits):
        for stage in (*rollout.stages, rollout.cleanup):
            order = rng.sample(sorted(stage), len(stage))
            for switches in filter(None, (order[: len(order) // 2], order[len(order) // 2 :])):
                held |= {name: held[name].after(stage[name]) for name in switches}
                yield held
    assert held == dict(new.tables)


def losses(old, new, seed=0, down=()):
    """How often a pair that works before and after is not delivered on the way."""
    cabled = max(old, new, key=lambda program: len(program.network.links))
    packets = [(a.plug, Packet.between(a, b)) for a, b in permutations([*old.wiring.hosts.values()][:8], 2)]
    for program in (old, new):
        walker = Walker(program)
        packets = [sent for sent in packets if walker.walk(*sent, down).fate is Fate.DELIVERED]
    assert packets
    lost, spelt = 0, {}
    for held in states(old, new, random.Random(seed)):
        spelt |= {
            id(own): (own, tuple(own.rules), tuple(own.groups))
            for own in held.values()
            if id(own) not in spelt
        }
        rules, groups = ({name: spelt[id(own)][part] for name, own in held.items()} for part in (1, 2))
        walker = Walker(replace(cabled, rules=rules, groups=groups))
        lost += sum(walker.walk(*sent, down).fate is not Fate.DELIVERED for sent in packets)
    return lost


def assert_lossless(network, choices, seed, rounds=1, costs=True):
    """Cut a link, bring it back, and change costs."""
    rng, compiler = random.Random(seed), Compiler(choices)
    program = as_profiled(compiler.compile(network))
    for _ in range(rounds):
        cut = rng.choice(program.unprotected or [None])
        index = rng.choice([i for i in range(len(network.links)) if not cut or i != cut.link])
        down = program.wiring.cables[index] if choices.protect else ()
        links = [
            replace(k, cost=rng.choice([1, 9])) if costs and rng.random() < 0.25 else k for k in network.links
        ]
        for changed in (without(network, index), network, network := replace(network, links=links)):
            old, program = program, as_profiled(compiler.compile(changed))
            assert losses(old, program, seed, down) == 0
            down = ()


@pytest.mark.parametrize("scheme", SCHEMES)
def test_no_state_of_a_rollout_loses_a_packet(scheme):
    seed = SCHEMES.index(scheme)
    assert_lossless(weighted(seed), Choices(scheme, colours=2, landmarks=3, protect=seed % 3 > 0), seed)


def test_nor_does_one_in_switches_that_the_budget_scheme_has_filled():
    network = numbered(with_hosts(scale_free(30, max_flows=170), 150))
    assert compile_network(network, Choices("shortest")).overfull()
    assert_lossless(network, Choices("budget"), 2, costs=False)


@pytest.mark.parametrize("scheme", ["shortest", "dcr"])
def test_nor_does_one_in_switches_with_one_table(scheme):
    assert_lossless(with_one_table(weighted(1)), Choices(scheme, protect=False), 1)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_landmarks_that_are_kept_deliver_whatever_the_costs_become(scheme):
    network, compiler, rng = weighted(2), Compiler(Choices(scheme, protect=False)), random.Random(3)
    for _ in range(4):
        assert not verify(compiler.compile(network)).problems
        network = replace(network, links=[replace(k, cost=rng.choice([1, 20])) for k in network.links])


def test_nor_does_one_that_moves_tunnels():
    assert_lossless(ISLANDS, Choices("dcr", colours=2, landmarks=2), 1)


def test_nor_does_a_new_choice_of_colours_and_landmarks():
    old, new = (compile_network(weighted(1), Choices("dcr", colours=k, landmarks=k, seed=k)) for k in (2, 3))
    assert losses(old, new) == 0


def test_nor_does_such_a_choice_after_a_restart_in_switches_with_one_table():
    network = with_one_table(weighted(1))
    old, new = (
        compile_network(network, Choices("dcr", protect=False, colours=k, landmarks=k)) for k in (2, 3)
    )
    read_back = {name: tuple(replace(rule, stage=0) for rule in own) for name, own in old.rules.items()}
    assert losses(replace(old, rules=read_back), new) == 0


def test_the_same_change_in_one_stage_loses_packets():
    network, compiler = weighted(0), Compiler(Choices("dcr", colours=2, landmarks=3))
    old = compiler.compile(network)
    new = compiler.compile(replace(network, links=[replace(k, cost=6 - k.cost) for k in network.links]))
    unordered = {name: tuple(replace(rule, stage=0) for rule in own) for name, own in new.rules.items()}
    assert losses(old, replace(new, rules=unordered, retirement=None)) > 0


@pytest.mark.parametrize("scheme", ["dcr", "hdlbr", "budget", "auto"])
def test_a_new_host_or_a_lost_link_keeps_the_colours_and_most_rules(scheme):
    network = numbered(with_hosts(scale_free(50, max_flows=230 if scheme == "auto" else None), 150))
    compiler = Compiler(Choices(scheme))
    first = compiler.compile(network)

    def roles(program):
        views = (switch_view(program.router.routing, node.name)[0] for node in network.nodes)
        return [(view["colour"], view["is_landmark"]) for view in views]

    def changed(program):
        return [rule for name, own in program.rules.items() for rule in set(own) ^ set(first.rules[name])]

    grown = compiler.compile(with_new_host(network, network.hosts[0].at))
    # A full switch gives up other addresses to make room for the host.
    others = [rule for rule in changed(grown) if "new" not in rule.note]
    assert roles(grown) == roles(first) and len(others) <= (len(network.nodes) if scheme == "auto" else 0)
    cut = compiler.compile(without(network, 60))
    assert roles(cut) == roles(first)
    assert 0 < len(changed(cut)) < sum(map(len, first.rules.values())) / 10


def test_a_network_may_grow_from_one_switch():
    whole, compiler = numbered(with_hosts(scale_free(5), 6)), Compiler(Choices("dcr"))
    for count in range(1, 6):
        nodes = {node.name: node for node in whole.nodes[:count]}
        links = [link for link in whole.links if {link.source, link.target} <= nodes.keys()]
        for hosts in ((), [host for host in whole.hosts if host.at in nodes]):
            program = compiler.compile(replace(whole, nodes=nodes.values(), links=links, hosts=hosts))
    assert all(program.router.path(a.name, b.name) for a, b in permutations(whole.hosts, 2))


@pytest.mark.parametrize(
    "network", [weighted(3), ISLANDS, replace(ISLANDS, links=(*ISLANDS.links, Link("i0-1", "i0-0")))]
)
def test_the_switches_repair_every_cut_link(network):
    choices = Choices("dcr", colours=2, landmarks=2)
    failures = list(
        single_failures(compile_network(network, choices), lambda rest: router_for(rest, choices))
    )
    cuts = [failure for failure in failures if failure.kind == "link"]
    assert not any(failure.loops for failure in failures) and not any(cut.interrupted for cut in cuts)
    assert sum(cut.protected for cut in cuts) > 100


def test_a_bypass_may_leave_an_island_by_another_border():
    network = islands(4, 3, 2)
    uplinks = [link for link in network.links if link.source in ("i0-0", "i1-0") and link.target[0] == "c"]
    links = [*(link for link in network.links if link not in uplinks[::2]), Link("i0-1", "i1-1", 9)]
    program = compile_network(
        replace(network, links=links, hosts=[Host("a", "i0-1"), Host("b", "i2-1")]), Choices("shortest")
    )
    down, (a, b) = program.wiring.cables[links.index(uplinks[1])], program.wiring.hosts.values()
    for sender, receiver in ((a, b), (b, a)):
        assert (
            Walker(program).walk(sender.plug, Packet.between(sender, receiver), down).fate is Fate.DELIVERED
        )


def test_bypasses_take_only_the_room_that_routes_leave():
    network = with_hosts(scale_free(40), 60)
    bare, whole = (compile_network(network, Choices("dcr", protect=protect)) for protect in (False, True))
    limit = max(map(len, bare.rules.values())) + 5
    tight = compile_network(
        replace(network, nodes=[replace(n, max_flows=limit) for n in network.nodes]), Choices("dcr")
    )
    assert not bare.groups and not whole.unprotected and not tight.overfull()
    assert tight.groups and tight.unprotected and "lack of room" in tight.notes[0]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_no_route_or_bypass_crosses_a_drained_hub(scheme):
    network = numbered(with_hosts(plain(nx.wheel_graph(12)), 10, 1))
    network, compiler = (
        replace(network, hosts=[h for h in network.hosts if h.at != "s0"]),
        Compiler(Choices(scheme, landmarks=2)),
    )
    compiler.compile(network)
    program = compiler.compile(drain_switches(network, ["s0"]))
    walker, rim = Walker(program), [cable for cable in program.wiring.cables if cable[0].switch != "s0"]
    for a, b in permutations(program.wiring.hosts.values(), 2):
        for down in ((), rim[0]):
            walked = walker.walk(a.plug, Packet.between(a, b), down)
            assert walked.fate is Fate.DELIVERED and "s0" not in {switch for switch, _ in walked.rules}
