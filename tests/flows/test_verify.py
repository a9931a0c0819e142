"""`verify` finds each kind of fault in rules that were broken on purpose."""

from dataclasses import replace

import pytest

from stackweave import Constraints, load
from stackweave.flows.modes import compile_network
from stackweave.flows.policy import Policy
from stackweave.flows.rules import IN_PORT, Output, PushMpls, Rule
from stackweave.flows.verify import verify
from testbed import DELIVER, TRANSIT


def broken(net, switch, table, change):
    program = compile_network(load(net))
    rules = [
        change(rule) if rule.table == table and rule.priority else rule for rule in program.rules[switch]
    ]
    return replace(program, rules={**program.rules, switch: tuple(filter(None, rules))})


def sending(*actions):
    return lambda rule: replace(rule, actions=actions, goto=None)


@pytest.mark.parametrize(
    ("net", "switch", "table", "change", "kind", "detail"),
    [
        ("4in6", "dijon", TRANSIT, lambda rule: None, "black hole", "at dijon: unknown label"),
        ("4in6", "dijon", TRANSIT, sending(Output(IN_PORT)), "departure", "leaves dijon by port 1, not 2"),
        ("loop", "spur", TRANSIT, lambda r: r if r.priority == 100 else None, "black hole", "takes IN_PORT"),
        ("nested", "core", TRANSIT, sending(PushMpls(), Output(2)), "black hole", "4 labels"),
        ("4in6", "lyon", DELIVER, sending(Output(1)), "black hole", "the host would ignore"),
    ],
)
def test_faults_are_named(net, switch, table, change, kind, detail):
    problem = verify(broken(net, switch, table, change)).problems[0]
    assert (problem.kind, problem.source, problem.destination) == (kind, "h1", "h2")
    assert detail in problem.detail


def test_a_loop():
    ring = compile_network(load("convert"))
    onward = [near for near, _ in ring.wiring.cables[:-1]] + [ring.wiring.cables[-1][1]]
    rules = {plug.switch: (Rule(0, 1, actions=(Output(plug.port),)),) for plug in onward}
    assert [problem.kind for problem in verify(replace(ring, rules=rules)).problems] == ["loop", "loop"]


def test_a_leak():
    program = compile_network(load("nested"))
    strict = compile_network(replace(load("nested"), max_stack=2))
    assert {problem.kind for problem in verify(replace(program, router=strict.router)).problems} == {"leak"}


def test_the_command_fails_when_a_table_is_too_small(cli, tmp_path):
    (tmp_path / "net.yaml").write_text(
        "{nodes: {a: {max_flows: 3}}, links: [], hosts: {x: {at: a}, y: {at: a}}}"
    )
    result = cli("verify", tmp_path / "net.yaml", "--json")
    assert (result.status, result.json["delivered"]) == (1, 2)
    assert [problem["kind"] for problem in result.json["problems"]] == ["table full"]


@pytest.mark.parametrize("net", ["4in6", "nested", "loop", "deep", "convert", "geant"])
def test_every_example_passes_with_no_warning(cli, net):
    result = cli("verify", net, "--json")
    assert (result.status, result.json["problems"]) == (0, [])
    assert result.json["delivered"] >= 2
    assert cli("check", net, "--json").json["warnings"] == []


def test_a_policy_for_one_port_is_no_departure_of_other_traffic():
    dns = Policy("dns", "dublin", "ankara", "udp", 53, constraints=Constraints(via=("PL",)))
    assert verify(compile_network(load("geant"), policies=[dns])).problems == []
