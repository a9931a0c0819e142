"""Node SIDs, the ranges of the other labels, and the labels that `path` and `labels` show."""

from dataclasses import replace
from itertools import permutations

import pytest

from changes import cabled
from flows.test_policy_backups import datagram, square, with_policies
from stackweave import InputError, Node, load
from stackweave.control.intent.assignment import assign
from stackweave.flows.checking.walker import Walker
from stackweave.flows.choices import Choices
from stackweave.flows.modes import compile_network
from stackweave.flows.packet import Packet
from stackweave.flows.policy import Policy
from stackweave.flows.rules import SetField
from stackweave.flows.verify import verify
from stackweave.network.document import from_document, to_document
from stackweave.network.sids import assign_sids, node_sids

BLOCK = (16000, 23999)
SQUARE = replace(square(), srgb=BLOCK, nodes=[replace(n, sid=at) for at, n in enumerate(square().nodes, 1)])
LINE = "srgb: [16000, 23999]\nnodes: {a: {sid: 1}, b: {sid: 2}, c: {sid: 3}, d: {sid: 4}}\n"
LINE += "links: [[a, b], [b, c], [c, d], [d, a]]\nhosts: {h1: {at: a}, h2: {at: b}}\n"


def captured(trace):
    return [[shim.label for shim in crossing.packet.labels] for crossing in trace.crossings]


@pytest.mark.parametrize("ecmp", [False, True])
def test_the_label_toward_a_switch_is_its_node_sid(ecmp):
    program = compile_network(replace(load("geant"), srgb=BLOCK), Choices(ecmp=ecmp))
    walker, sids, seen = Walker(program), node_sids(program.network), 0
    for sender, receiver in permutations(program.wiring.hosts.values(), 2):
        if len(stacks := captured(walker.walk(sender.plug, Packet.between(sender, receiver)))) > 1:
            assert ecmp or {stack[0] for stack in stacks[:-1]} == {sids[receiver.host.at]}
            seen += stacks[-2][0] == sids[receiver.host.at]
    assert seen > 40
    assert verify(program).problems == []


def test_a_policy_shows_its_node_sids_and_no_host_can_borrow_its_tag():
    policy = Policy("p", "h1", "h2", "udp", 53, segment_list=["d", "a", "b"])
    program = compile_network(SQUARE, Choices(), [policy])
    plug, packet = datagram(program, policy)
    trace = Walker(program).walk(plug, packet)
    # Each label but the last comes off one switch early, so that of b, a neighbour of a, is on no link.
    assert [stack[-1:] for stack in captured(trace)[:3]] == [[16004], [16001], [16001]]
    assert captured(trace)[-2] == [16004]
    forged = packet._replace(port=9, eth_src=trace.crossings[0].packet.eth_src)
    assert Walker(program).walk(plug, forged) == Walker(program).walk(plug, packet._replace(port=9))


@pytest.mark.parametrize("block", [BLOCK, (200_000, 300_000), (900_000, 965_535)])
def test_every_label_is_listed_and_lies_in_its_range(block):
    kinds = set()
    for seed in range(4):
        network, policies = with_policies(seed)
        program = compile_network(replace(network, srgb=block), Choices(), policies)
        listed, sids = list(program.labels), node_sids(program.network)
        for each in listed:
            kinds.add(each.kind)
            if block[0] <= each.label <= block[1]:
                assert (each.kind, sids[each.meaning.split()[-1]]) == ("node", each.label)
            else:
                assert each.label in program.labels.ranges[each.kind]
        rules = [(switch, rule) for switch, own in program.rules.items() for rule in own]
        matched = {(switch, c.value) for switch, rule in rules for c in rule.match if c.field == "mpls_label"}
        assert matched == {(switch, each.label) for each in listed for switch in each.switches}
        written = {
            a.value
            for _, r in rules
            for a in r.actions
            if isinstance(a, SetField) and a.field == "mpls_label"
        }
        assert written <= {each.label for each in listed}
    assert kinds == {"node", "tunnel", "adjacency", "binding"}


def test_the_labels_of_each_hop_are_those_on_its_link():
    shown = 0
    for seed in range(6):
        network, policies = with_policies(seed)
        program = compile_network(network, Choices(), policies)
        for policy in policies:
            plug, packet = datagram(program, policy)
            if path := program.placements[policy.name].path:
                assert program.labels.along(path, policy.name)[1:] == captured(
                    Walker(program).walk(plug, packet)
                )
            answer = program.router.answer(policy.source, policy.destination)
            if answer.get("carried"):
                trace = Walker(program).walk(plug, packet._replace(port=9))
                assert [hop["labels"] for hop in answer["hops"][1:]] == captured(trace)
                shown += 1
    assert shown > 40


def test_assigned_sids_stay_put():
    network = replace(cabled(0), srgb=BLOCK)
    grown = replace(network, nodes=(Node("new"), *network.nodes[::-1]))
    assert assign_sids(network).items() < assign_sids(grown).items()
    # In a full block the hashes collide, and a controller's pins still keep each SID.
    first = assign(replace(network, srgb=(100, 108)))
    second = assign(replace(grown, srgb=(100, 108)), first.pins())
    assert first.sids.items() < second.sids.items() != assign_sids(second.network).items()
    assert sorted(assign(replace(network, srgb=(100, 107)), second.pins()).sids.values()) == list(range(8))


@pytest.mark.parametrize(
    ("srgb", "sids", "error"),
    [
        (None, [1], "nodes.a.sid: a sid is an index into the `srgb`, which is missing"),
        ([16000, 23999], [16011], "nodes.a.sid: .* for label 16011, write 11"),
        ([16000, 23999], [3, 3], "nodes.b.sid: duplicate sid: 3 already belongs to a"),
        ([16000, 23999], [True], "expected a whole number, not true"),
        ([16000, 16001], [], "srgb: the block runs out: 3 switches each need a SID, and it holds 2"),
        ([3, 100], [], "srgb: expected a first and a last label from 16 to 1,048,575"),
        ([200, 100], [], "srgb: the first label, 200, is above the last"),
        (16000, [], "srgb: expected the first and the last label"),
        ([16, 1_000_000], [], "srgb: node labels have run out"),
    ],
)
def test_a_mistake_names_its_place(srgb, sids, error):
    nodes = {name: {"sid": sid} for name, sid in zip("abc", [*sids, None, None, None], strict=False)}
    document = {"srgb": srgb, "nodes": nodes, "hosts": {"x": {"at": "a"}, "y": {"at": "c"}}}
    with pytest.raises(InputError, match=error):
        compile_network(from_document(document | {"links": [["a", "b"], ["b", "c"]]}))


def test_a_block_is_read_as_routers_write_it():
    for text in ("16000 23999", "16000-23999"):
        assert from_document(to_document(SQUARE) | {"srgb": text}) == SQUARE


def test_the_commands_show_labels(cli, tmp_path):
    (net := tmp_path / "ring.yaml").write_text(LINE)

    def labels(*question):
        answer = cli("path", net, *question, "--json").json
        return answer["carried"], [hop["labels"] for hop in answer["hops"]]

    assert labels("h1", "h2") == (True, [[], [16002], []])
    assert labels("a", "c") == (False, [[16003], [16003]])
    assert labels("h1", "h2", "--via", "d", "--via", "c")[1][1] == [16002, 16003]
    assert "16002" in cli("path", net, "h1", "h2").out
    nodes = cli("labels", net, "--kind", "node", "--json").json
    assert [(each["label"], bool(each["switches"])) for each in nodes[:4]] == [
        (16000 + n, n < 3) for n in range(1, 5)
    ]
    assert "adjacency 524288 to 786431" in cli("labels", net).out
    assert "02:53:58" in cli("labels", net, "--wire", "mac").out
    assert cli("labels", net, "--switch", "x").status == 2
