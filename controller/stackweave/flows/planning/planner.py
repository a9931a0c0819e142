"""Plans the steps for a network's traffic, backups and policies, reusing the previous plan where it can."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from stackweave.flows import edge
from stackweave.flows.choices import Choices
from stackweave.flows.planning.plan import Plan, Site, Starts
from stackweave.flows.planning.policies import Policies
from stackweave.flows.planning.spreading import Spreads
from stackweave.flows.planning.steps import Carriage, Steps
from stackweave.flows.planning.topology import Topology
from stackweave.flows.policy import Policy
from stackweave.network.addressing import Attachment, Wiring
from stackweave.network.model import Network
from stackweave.paths.engines.stack_states import Mask
from stackweave.paths.graph import NONE
from stackweave.paths.routes import Routes, check_length
from stackweave.paths.solver import check_algorithm
from stackweave.paths.wide_ints import Indices, unpack

_IDLE_STEPS = 10_000
"""Unused steps are discarded once they outnumber the live ones by this many."""


class Planner:
    """Keeps the steps for as long as the topology stays, and the backups for as long as it only loses links."""

    def __init__(self, choices: Choices) -> None:
        check_algorithm(choices.algorithm)
        self._choices = choices
        self._facts: object = None
        self._steps: Steps | None = None
        self._policies: Policies | None = None
        self._spreads: Spreads | None = None

    def plan(
        self,
        network: Network,
        wiring: Wiring,
        carriage: Carriage,
        policies: Sequence[Policy],
    ) -> Plan:
        facts, steps = (Topology.facts(network, wiring), carriage), self._steps
        if steps is None or self._policies is None or facts != self._facts:
            topology = Topology(network, wiring, self._choices.algorithm)
            steps = self._steps = Steps(topology, carriage, self._choices.protect, steps)
            self._policies = Policies(steps, carriage, self._policies)
            self._spreads = Spreads(steps) if self._choices.ecmp else None
        self._facts = None  # If planning fails, the next plan must not reuse half-built steps.
        graph = replace(steps.topology.graph, network=network)

        sites: dict[Site, list[Attachment]] = defaultdict(list)
        for attachment in wiring.attachments:
            sites[attachment.host.at, attachment.host.protocol].append(attachment)
        starts, inlets = _between(steps, sites, carriage), _from_inlets(steps, sites, carriage)
        if self._spreads:
            starts = starts._replace(step=self._spreads.first_steps(starts.step))
        placements, pinned = self._policies.place(graph, wiring, policies)
        steps.finish()
        routes = Routes(graph, network.max_stack, steps.topology.hops.solution(), graph.accepting)
        plan = Plan(wiring, routes, steps, dict(sites), starts, pinned, inlets, placements, self._spreads)
        if steps.count < 2 * len(plan.live) + _IDLE_STEPS:
            self._facts = facts
        return plan


def _between(steps: Steps, sites: dict[Site, list[Attachment]], carriage: Carriage) -> Starts:
    versions = np.array([edge.ip_version(protocol) for _, protocol in sites])
    wanted = (versions[:, None] == versions) | carriage.translates
    np.fill_diagonal(wanted, [len({each.host.name for each in hosts}) > 1 for hosts in sites.values()])
    return _starts(steps, list(sites), list(sites), wanted)


def _from_inlets(steps: Steps, sites: Collection[Site], carriage: Carriage) -> Indices:
    wanted = np.array([[protocol == site[1] for site in sites] for _, protocol in carriage.inlets], bool)
    return _starts(steps, carriage.inlets, list(sites), wanted.reshape(len(carriage.inlets), len(sites))).step


def _starts(steps: Steps, senders: Sequence[Site], receivers: Sequence[Site], wanted: Mask) -> Starts:
    """The first steps of the `wanted` pairs of sites that have a path."""
    graph, solution = steps.topology.graph, steps.topology.hops.solution()
    nodes, protocols = graph.network.node_index, graph.network.protocols
    states = np.array(
        [graph.state[nodes[at], protocols.index(p)] if p in protocols else NONE for at, p in senders],
        np.int64,
    )
    sinks = np.array([graph.sinks[site] for site in receivers], np.int64)
    sender, receiver = np.nonzero(wanted & (states != NONE)[:, None])
    weights = unpack(solution.weights(states[sender], sinks[receiver]))
    feasible = np.flatnonzero(weights != solution.scale.infinity)
    sender, receiver, hops = sender[feasible], receiver[feasible], solution.scale.hops(weights[feasible])
    check_length(int(hops.max(initial=0)))
    labels = steps.labels.to_hosts(sinks[receiver], graph.protocol[states[sender]])
    return Starts(sender, receiver, steps.at(states[sender], labels), hops.astype(np.int64))
