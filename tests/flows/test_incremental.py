"""A compiler that has seen other networks gives what a new one gives, and redoes only what a change affects."""

from dataclasses import replace

import pytest

from changes import MORE_SEEDS, cabled, pinned, states, with_sids
from stackweave import Function, Host, InputError, Link, Network, Node, load
from stackweave.flows.choices import Choices
from stackweave.flows.modes import Compiler, compile_network
from stackweave.flows.planning import backups
from stackweave.flows.policy import Policy
from stackweave.flows.verify import verify
from stackweave.flows.wires import WIRES
from stackweave.network.drain import drain_switches


def assert_as_fresh(choices, seeds, network=cabled):
    for seed in seeds:
        compiler = Compiler(choices)
        for number, state in enumerate(states(network(seed), seed, 10)):
            kept = compiler.compile(state.network, state.policies)
            fresh = compile_network(state.network, choices, state.policies)
            assert kept.tables == fresh.tables, (seed, number)
            assert (kept.unprotected, kept.placements) == (fresh.unprotected, fresh.placements)
        assert [(r, r.note, r.stage) for own in kept.rules.values() for r in own] == [
            (r, r.note, r.stage) for own in fresh.rules.values() for r in own
        ]
        assert verify(compiler.compile(state.network)).problems == []


@pytest.mark.parametrize("wire", WIRES)
def test_the_result_does_not_depend_on_the_networks_before(wire):
    assert_as_fresh(Choices(wire=wire), range(6 * MORE_SEEDS))


def test_nor_does_it_where_flows_are_spread():
    assert_as_fresh(Choices(ecmp=True), range(3 * MORE_SEEDS))


def test_nor_does_it_with_node_sids_and_drained_switches():
    assert_as_fresh(Choices(), range(3 * MORE_SEEDS), with_sids)


def test_nor_does_it_where_an_engine_finds_the_backups(monkeypatch):
    monkeypatch.setattr(backups, "FEW_STACKS", 0)
    monkeypatch.setattr(backups, "FEW_CELLS", 0)
    assert_as_fresh(Choices(), range(2 * MORE_SEEDS))


def test_a_change_searches_only_for_the_backups_that_it_affects(monkeypatch):
    searched, repair = [], backups.repair
    monkeypatch.setattr(
        backups, "repair", lambda *given: searched.append(len(given[-1].state)) or repair(*given)
    )
    geant, compiler = pinned(load("geant")), Compiler(Choices())

    def cost_of(network):
        searched.clear()
        return compiler.compile(network), sum(searched)

    before, everything = cost_of(geant)
    twin = replace(geant, hosts=(*geant.hosts, Host("twin", "IE", port=99)))
    after, count = cost_of(twin)
    assert count == 0
    rewritten = {name for name, tables in after.tables.items() if tables is not before.tables[name]}
    assert rewritten == {host.at for host in geant.hosts if host.protocol == "ipv4"}
    used = after.router.path("dublin", "ankara").hops[2].link
    assert 0 < cost_of(replace(twin, links=twin.links[:used] + twin.links[used + 1 :]))[1] < everything / 2


def test_an_error_leaves_nothing_behind(monkeypatch):
    geant, compiler = load("geant"), Compiler(Choices())
    with monkeypatch.context() as patch, pytest.raises(MemoryError):
        patch.setattr(backups, "repair", lambda *_: bytes(1 << 60))
        compiler.compile(geant)
    assert compiler.compile(geant).tables == compile_network(geant).tables


def test_running_out_of_labels_is_an_error_that_names_the_range(monkeypatch):
    monkeypatch.setattr("stackweave.flows.wires.labels.writer._TO_NODES", range(16, 18))
    with pytest.raises(InputError, match="from 16 to 17"):
        compile_network(load("geant"))


@pytest.mark.parametrize("wire", WIRES)
@pytest.mark.parametrize(("switches", "hosts"), [(1, 0), (1, 2), (2, 0), (2, 2)])
def test_a_network_with_no_links_compiles(wire, switches, hosts):
    nodes = [Node(f"s{n}", Function.parse("forward ipv4")) for n in range(switches)]
    network = Network(nodes, [], [Host(f"h{n}", f"s{n % switches}") for n in range(hosts)])
    report = verify(compile_network(network, Choices(wire=wire)))
    assert (report.problems, report.delivered) == ([], hosts * (switches == 1))


@pytest.mark.parametrize("metric", ["cost", "hops", "delay", "widest"])
def test_a_policy_keeps_off_a_switch_that_is_drained_where_it_can(metric):
    nodes = [Node(name, Function.parse("forward ipv4")) for name in "abcde"]
    links = [Link(*ends, delay=1) for ends in ("ab", "bc", "ad", "de", "ec")]
    ring, compiler = Network(nodes, links, [Host("h1", "a"), Host("h2", "c")]), Compiler(Choices())

    def passes(*away):
        program = compiler.compile(drain_switches(ring, away), [Policy("p", "h1", "h2", metric=metric)])
        return "".join(program.placements["p"].path.nodes[1:-1])

    assert [passes(), passes("b"), passes("a", "b"), passes("b", "d"), passes()] == [
        "abc",
        "adec",
        "adec",
        "abc",
        "abc",
    ]
