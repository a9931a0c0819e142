from dataclasses import replace

import pytest

from oracle import dijkstra, random_network
from stackweave import Function, Host, Link, Network, Node, load
from stackweave.network.functions import Kind
from stackweave.paths.suggest import suggest, upgraded

PROTOCOLS = ("ipv4", "ipv6")
EVERYTHING = [
    function
    for x in PROTOCOLS
    for y in PROTOCOLS
    for text in (f"convert {x} to {y}", f"tunnel {x} in {y}")
    for function in Function.parse(text)
]


def joined(network, hosts=False):
    """The pairs with a path, by a plain Dijkstra."""
    names = list(network.hosts_by_name if hosts else network.node_index)
    return len(
        {
            (source, end)
            for source in names
            for protocol in network.sends(source)
            for end, _ in dijkstra(network, source, protocol, network.max_stack)
            if end != source and end in names
        }
    )


def sparse(seed):
    return replace(random_network(seed, "unit", nodes=7, protocols=PROTOCOLS, density=0.15), max_stack=3)


def line(*protocols):
    """Forwarders in a row, with an IPv4 host at each end."""
    nodes = [Node(f"s{index}", Function.parse(f"forward {name}")) for index, name in enumerate(protocols)]
    links = [Link(f"s{index - 1}", f"s{index}") for index in range(1, len(nodes))]
    return Network(nodes, links, [Host("h1", "s0"), Host("h2", nodes[-1].name)])


@pytest.mark.parametrize("hosts", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_each_step_gains_what_it_says_and_every_function_is_needed(seed, hosts):
    network = sparse(seed)
    found = suggest(network, hosts=hosts)
    count, added = joined(network, hosts), {}
    assert found.before == count
    for step in found.steps:
        added |= step.upgrades
        count += step.gain
        assert step.gain > 0
        assert step.joined == count == joined(upgraded(network, added), hosts)
    assert found.network == upgraded(network, added)
    everywhere = upgraded(network, dict.fromkeys(network.node_index, EVERYTHING))
    assert found.after == found.possible == joined(everywhere, hosts)
    for name, functions in added.items():
        for function in functions:
            fewer = added | {name: [other for other in functions if other != function]}
            assert joined(upgraded(network, fewer), hosts) < found.after


@pytest.mark.parametrize("seed", range(8))
def test_one_node_is_the_best_of_all(seed):
    network = sparse(seed)
    best = max(joined(upgraded(network, {name: EVERYTHING})) for name in network.node_index)
    found = suggest(network, 1)
    assert found.after == best
    assert sum(len(step.upgrades) for step in found.steps) <= 1


def test_two_ends_of_a_tunnel_are_found_though_neither_gains_alone():
    network = line("ipv4", "ipv6", "ipv6", "ipv6", "ipv4")
    (step,) = suggest(network, hosts=True, cost=2).steps
    assert len(step.upgrades) == 2
    assert {frozenset(own) for own in step.upgrades.values()} == {
        frozenset(Function.parse("tunnel ipv4 in ipv6", 2))
    }
    assert suggest(network, 1, hosts=True).steps == ()


def test_only_allowed_kinds_are_added():
    found = suggest(line("ipv4", "ipv6", "ipv6", "ipv6", "ipv4"), hosts=True, kinds=[Kind.FORWARD])
    assert found.to_json()["steps"] == [
        {
            "upgrades": [{"node": f"s{n}", "functions": ["forward ipv4"]} for n in (1, 2, 3)],
            "gain": 2,
            "joined": 2,
        }
    ]


def test_a_few_candidates_still_find_the_bottleneck():
    network = line(*["ipv4"] * 12, "ipv6", *["ipv4"] * 12)
    (step,) = suggest(network, candidates=1).steps
    assert (list(step.upgrades), step.joined) == (["s12"], 25 * 24)


def test_a_node_whose_functions_are_on_its_one_way_links_gains_them_there():
    four, six = Function.parse("forward ipv4"), Function.parse("forward ipv6")
    links = [Link("a", "b", 0, True, four), Link("b", "c", 0, True, six)]
    network = Network([Node("a"), Node("b"), Node("c", four)], links)
    found = suggest(network)
    assert (found.before, found.after, found.pairs) == (0, 3, 6)
    assert joined(found.network) == 3


def test_the_command_shows_steps_and_writes_the_network(cli, tmp_path):
    outcome = cli("suggest", "4in6", "--hosts", "--max-stack", 1, "-o", tmp_path / "new.yaml")
    assert outcome.status == 0
    assert "0 (0.0%) of 2 host pairs have a path" in outcome.out
    assert ["1", "+2", "2", "(100.0%)", "dijon", "forward", "ipv4"] in [
        r.split() for r in outcome.out.splitlines()
    ]
    assert joined(load(tmp_path / "new.yaml"), hosts=True) == 2


def test_the_command_says_what_is_left(cli, tmp_path):
    assert "Nothing needs an upgrade" in cli("suggest", "4in6", "--hosts").out
    report = cli("suggest", "4in6", "--hosts", "--json").json
    assert report == {"pairs": 2, "before": 2, "after": 2, "possible": 2, "steps": []}
    (tmp_path / "apart").write_text("a b\nc d\n")
    assert "No allowed upgrade joins 8 pairs" in cli("suggest", tmp_path / "apart").out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("4in6 --budget 0", "at least 1"),
        ("4in6 --allow tunel", "did you mean 'tunnel'?"),
        ("4in6 --cost -1", "zero or more"),
        ("4in6 -o new.xls", "cannot write .xls"),
        ("topohub:topozoo/Abilene --hosts", "fewer than two hosts"),
    ],
)
def test_bad_options(cli, arguments, words):
    outcome = cli("suggest", *arguments.split())
    assert (outcome.status, outcome.out) == (2, "")
    assert words in outcome.err
