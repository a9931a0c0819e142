"""No state that a rollout passes through loses a packet, whatever the order of one stage's switches."""

import random
from dataclasses import replace
from itertools import permutations

import pytest

from changes import MORE_SEEDS, cabled, pinned, states, with_sids
from flows.test_backups import meshed
from stackweave.control.compute.stages import Inputs, Stages
from stackweave.control.install.difference import plan_rollout
from stackweave.flows.checking.walker import Fate, Walker
from stackweave.flows.choices import Choices
from stackweave.flows.modes import compile_network
from stackweave.flows.packet import UDP, Packet
from stackweave.flows.policy import Policy
from stackweave.flows.tables import Change, Tables
from stackweave.flows.wires import WIRES


class Fabric:
    """The switches of the `whole` network, with whatever they have been sent."""

    def __init__(self, whole, choices, seed):
        self.cabling, self.rng = compile_network(whole, choices), random.Random(seed)
        self.held, self.rules, self.groups = {}, {}, {}
        self.down, self.states = set(), 0
        for name in whole.node_index:
            self.hold(name, Tables())

    def hold(self, name, tables):
        self.held[name], self.rules[name], self.groups[name] = (
            tables,
            tuple(tables.rules),
            tuple(tables.groups),
        )

    def losses(self, traffic):
        walker, hosts = (
            Walker(replace(self.cabling, rules=self.rules, groups=self.groups)),
            self.cabling.wiring.hosts,
        )
        for source, destination, port in traffic:
            sender = hosts[source]
            packet = Packet.between(sender, self.cabling.seen_by(sender, hosts[destination]))
            trace = walker.walk(sender.plug, packet._replace(ip_proto=UDP, port=port), self.down, self.states)
            if (trace.fate, trace.detail) != (Fate.DELIVERED, destination):
                yield (source, destination, port), trace.detail

    def flowing(self, traffic):
        return sorted(set(traffic) - dict(self.losses(traffic)).keys())

    def roll_out(self, targets, absent, traffic, stages=1000):
        """Stop after so many stages, as the controller does when something else changes."""
        for _ in range(4):
            if not (rollout := plan_rollout(targets, self.held, absent, {})):
                return
            for number, stage in enumerate([*rollout.stages, rollout.cleanup]):
                if (stages := stages - 1) < 0:
                    return
                assert not stage.keys() & absent
                for name in self.rng.sample(sorted(stage), len(stage)):
                    change, before = stage[name], self.held[name]
                    part = Change(change.groups, change.rules[: self.rng.randint(0, len(change.rules))])
                    for done in (part, change):
                        self.hold(name, before.after(done))
                        self.states += 1
                        assert not dict(self.losses(traffic)), (number, len(rollout.stages), name, absent)
        raise AssertionError("the rollout does not end")


def routed(program, policies):
    """Each pair that has a path, with a port that no policy names and with one that its policy does."""
    steered = {(policy.source, policy.destination): program.placements[policy.name] for policy in policies}
    for a, b in permutations(program.network.hosts, 2):
        if program.carries(a, b) and program.router.path(a.name, b.name):
            yield a.name, b.name, 9
            if (a.name, b.name) not in steered or steered[a.name, b.name].path:
                yield from [(a.name, b.name, 53)] * any(program.placements)


def run(choices, seed, disturbed, network=cabled, policies=()):
    whole = network(seed)
    fabric, stages = Fabric(whole, choices, seed), Stages(choices)
    for state in states(whole, seed, 7):
        state = replace(state, policies=policies or state.policies)
        fabric.down = {plug for link in state.down for plug in fabric.cabling.wiring.cables[link]}
        targets = stages.targets(Inputs(state.network, state.policies))
        wanted = list(routed(targets.program, state.policies))
        if disturbed:
            absent = set(fabric.rng.sample(sorted(fabric.held), fabric.rng.randint(0, 2)))
            fabric.roll_out(targets, absent, fabric.flowing(wanted), fabric.rng.choice([2, 3, 1000, 1000]))
            if fabric.rng.random() < 0.5:
                continue
        fabric.roll_out(targets, set(), fabric.flowing(wanted))
        assert fabric.held == targets.tables
        assert not dict(fabric.losses(wanted))
    return fabric.states


@pytest.mark.parametrize("disturbed", [False, True], ids=["all present", "some absent or cut short"])
@pytest.mark.parametrize("wire", WIRES)
@pytest.mark.parametrize("seed", range(3 * MORE_SEEDS))
def test_no_intermediate_state_loses_a_packet(wire, disturbed, seed):
    assert run(Choices(wire=wire), seed, disturbed) > 10


@pytest.mark.parametrize("wire", WIRES)
@pytest.mark.parametrize("seed", range(MORE_SEEDS))
def test_nor_does_one_where_flows_are_spread(wire, seed):
    assert run(Choices(wire=wire, ecmp=True), 3 * seed, disturbed=True) > 10


@pytest.mark.parametrize("seed", [3 * each for each in range(2 * MORE_SEEDS)])
def test_nor_does_one_where_policies_bear_node_sids_and_switches_are_drained(seed):
    ends = permutations(["h1", "h2", "h3"], 2)
    policies = tuple(
        Policy(a + b, a, b, "udp", 53, segment_list=[f"n{at}"]) for at, (a, b) in enumerate(ends)
    )
    assert run(Choices(), seed, seed % 2, with_sids, policies) > 10


def test_hosts_stay_marked_for_the_ingress_rules_that_an_absent_switch_holds_back():
    assert run(Choices(), 17, disturbed=True) > 10


def test_a_policys_ingress_rule_goes_before_its_path_where_hosts_are_marked():
    def equal_costs(seed):
        network = meshed(seed)
        return pinned(replace(network, links=[replace(link, cost=1) for link in network.links]))

    assert run(Choices(wire="native", ecmp=True), 112, False, equal_costs) > 10


@pytest.mark.parametrize("seed", range(3 * MORE_SEEDS))
def test_a_number_never_means_two_things_even_if_numbers_are_few(monkeypatch, seed):
    monkeypatch.setattr("stackweave.flows.wires.labels.writer._STEERED", range(1000, 1150))
    monkeypatch.setattr("stackweave.flows.wires.labels.writer._TO_LINKS", range(2000, 2060))
    monkeypatch.setattr("stackweave.flows.wires.native.writer.STAGING_BITS", {4: 7, 6: 7})
    monkeypatch.setattr("stackweave.flows.wires.native.writer._MARKS", range(1, 400))
    for wire in ("labels", "native"):
        assert run(Choices(wire=wire), seed, disturbed=False) > 10
