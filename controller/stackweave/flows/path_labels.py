"""The labels on a path: those of the rules that carry it or, if none do, those that such rules would use."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import count
from typing import NamedTuple

from stackweave.errors import StackweaveError
from stackweave.flows.choices import Choices
from stackweave.flows.labels import HopLabels, Labels, ends_of
from stackweave.flows.planning.planner import Planner
from stackweave.flows.policy import Policy
from stackweave.flows.wires import wire_named
from stackweave.flows.writing.labelling import Labelling
from stackweave.flows.writing.meanings import Meanings
from stackweave.network.addressing import assign_wiring
from stackweave.network.model import Host, Network
from stackweave.paths.path import Path
from stackweave.paths.queries.query import Constraints, Query

MOST_SWITCHES, MOST_HOPS = 2000, 1000
"""Above these sizes of network or path, rules are not computed merely to show their labels."""
_MOST_CELLS = 100_000
"""Switches times hosts. Beyond it, only the rules for the hosts at a path's ends are computed."""


class Labelled(NamedTuple):
    """A path's labels, and whether the network's own rules carry it. Either is None if unknown."""

    hops: HopLabels | None
    carried: bool | None


class PathLabels:
    """`installed` are the labels of the network's own rules. If not given, they are computed when needed."""

    def __init__(self, network: Network, wire: str, installed: Labels | None) -> None:
        self._network, self._wire, self._installed = network, wire, installed
        self._with_hosts = {host.at for host in network.hosts}

    def of(self, path: Path, query: Query | None, policy: str | None) -> Labelled:
        """The labels of a path. Pass the `policy` or the `query` that gave the path."""
        if not path.hops:
            return Labelled([], None)
        affordable = len(self._network.nodes) <= MOST_SWITCHES and len(path.hops) <= MOST_HOPS
        if not (affordable or self._installed):
            return Labelled(None, None)
        if self._with_hosts >= (ends := {switch for switch, _ in ends_of(path)}):
            labels = self._installed or self._of_all_hosts
            labels = labels or self._planned(tuple(host for host in self._network.hosts if host.at in ends))
            if found := labels and labels.along(path, policy):
                return Labelled(found, True)
        return Labelled(self._foreseen(path, query) if query and affordable else None, False)

    def _foreseen(self, path: Path, query: Query) -> HopLabels | None:
        """The labels that hosts at the path's ends would get, as ordinary traffic or else with a policy that
        pins the path.
        """
        first, last = path.hops[0], path.hops[-1]
        if len(last.stack) > 1 or first.function.apply((first.function.takes,)) != first.stack:
            return None  # Hosts neither send nor receive a stack of protocols.
        names = (name for number in count() if (name := f"h{number}") not in self._network.node_index)
        sender, receiver = (Host(next(names), *end) for end in ends_of(path))
        asked = Policy(
            "asked", sender.name, receiver.name, metric=query.metric, constraints=query.constraints
        )
        links = tuple((hop.source, hop.target) for hop in path.hops if hop.link is not None)
        pinned = replace(asked, metric="cost", constraints=Constraints(), segment_list=links)
        for policy in (None, asked, pinned):
            labels = self._planned((sender, receiver), policy)
            if found := labels and labels.along(path, policy.name if policy else None):
                return found
        return None

    @cached_property
    def _of_all_hosts(self) -> Labels | None:
        network = self._network
        return (
            self._planned(network.hosts) if len(network.nodes) * len(network.hosts) <= _MOST_CELLS else None
        )

    def _planned(self, hosts: tuple[Host, ...], policy: Policy | None = None) -> Labels | None:
        """Plan the network with these hosts, and return its labels. No rule is written.

        Backups are computed only with a policy, whose labels depend on them.
        """
        wire, planner = wire_named(self._wire), Planner(Choices(protect=policy is not None))
        with suppress(StackweaveError):
            wire.check_profiles(self._network)
            network = wire.carried(replace(self._network, hosts=hosts))[0]
            writer = wire.writer(network, wiring := assign_wiring(network), None)
            plan = planner.plan(network, wiring, writer.carriage, [policy] if policy else [])
            labelling = Labelling(plan, writer, None)
            return Meanings(plan, writer, labelling, labelling.numbers({}))
        return None
