"""A plan: the steps that a network's traffic uses."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stackweave.flows.planning.segments import OWNED, STEERED
from stackweave.flows.planning.spreading import Spreads
from stackweave.flows.planning.steps import Steps
from stackweave.flows.policy import Placement, Policy
from stackweave.flows.program import Unprotected
from stackweave.flows.writing.listing import LazySequence
from stackweave.network.addressing import Attachment, Plug, Wiring
from stackweave.paths.graph import NONE
from stackweave.paths.jit import kernel
from stackweave.paths.keys import Keys, mix, positions
from stackweave.paths.path import Path
from stackweave.paths.routes import Routes, hops_along
from stackweave.paths.wide_ints import Indices

Site = tuple[str, str]
"""A switch and a protocol. The hosts of a site share their paths."""

BLOCKED = -1


class Starts(NamedTuple):
    """The first step between each pair of sites.

    The ingress switch acts as if the packet carried the step's label.
    """

    sender: Indices
    receiver: Indices
    step: Indices
    hops: Indices


class PolicyStart(NamedTuple):
    """The first step of a policy's traffic, or NONE if that is dropped.

    `nodes` are its own node segments, each with its switch. With `fragments`, an IP protocol, it is for the
    fragments that may be the policy's.
    """

    policy: Policy
    sender: Attachment
    receiver: Attachment
    step: int = NONE
    hops: int = 0
    nodes: tuple[tuple[int, str], ...] = ()
    fragments: int | None = None


class Onward(NamedTuple):
    """The columns of Steps and Handovers that lead from step to step."""

    top: Indices
    backup_top: Indices
    step: Indices
    port: Indices
    beneath: Indices


@dataclass(frozen=True, eq=False)
class Plan:
    """The steps that carry a network's traffic, backups and policies.

    Sites are numbered in the order of `sites`. The wire fills in each placement's `rule`. `inlets` are the
    steps whose packets enter from a port that is neither a link's nor a host's, such as a translator's.
    """

    wiring: Wiring
    routes: Routes
    steps: Steps
    sites: dict[Site, list[Attachment]]
    starts: Starts
    policies: list[PolicyStart]
    inlets: Indices
    placements: dict[str, Placement]
    spreads: Spreads | None = None

    @cached_property
    def _onward(self) -> Onward:
        steps, handovers = self.steps, self.steps.handovers
        return Onward(steps.top, steps.backup_top, handovers.step, handovers.port, handovers.beneath)

    @cached_property
    def _reached(self) -> tuple[Indices, Indices, Indices]:
        steps, topology = self.steps, self.steps.topology
        pinned = np.array([start.step for start in self.policies if start.step != NONE], np.int64)
        arcs, backups = steps.arc[: steps.count], steps.backup_arc[: steps.count]
        ports = topology.out_port[arcs], np.where(backups == NONE, 0, topology.out_port[backups])
        roots = [siblings for _, siblings in steps.siblings(self.starts.step)]
        marks = _reach(self._onward, np.concatenate([*roots, pinned, self.inlets]), *ports)
        marks[self.inlets] |= _ARRIVED
        live = np.flatnonzero(marks)
        transit = live[marks[live] & _ARRIVED != 0]
        # A tunnel's backup exposes the inner label at the usual switch, but arrives by another port.
        ends = steps.backup_end[live]
        ends = ends[(ends != NONE) & (topology.link[ends] != NONE)]
        turns = marks[transit].astype(np.int64) & (TURNS | BACKUP_TURNS)
        if len(ends):
            landings = topology.graph.head[ends] << 32 | topology.in_port[ends]
            for bit, port in zip((TURNS, BACKUP_TURNS), ports, strict=True):
                turns |= bit * np.isin(steps.state[transit] << 32 | port[transit], landings)
        return live, transit, turns

    @property
    def live(self) -> Indices:
        """Every step that packets reach."""
        return self._reached[0]

    @property
    def transit(self) -> Indices:
        """The steps whose packets arrive with a label, and so need a rule that matches it."""
        return self._reached[1]

    @property
    def turns(self) -> Indices:
        """For each of `transit`, the flags TURNS and BACKUP_TURNS: packets may arrive by the port of its next
        hop, or of its backup.
        """
        return self._reached[2]

    @cached_property
    def _by_key(self) -> tuple[Keys, Indices]:
        order = np.argsort(keys := self.steps.key[self.live])
        return keys[order], np.append(self.live[order], NONE)

    def find(self, keys: Keys) -> Indices:
        """The live steps that have these keys, or NONE."""
        ordered, steps = self._by_key
        return steps[positions(ordered, keys)]

    def stages(
        self, wanted: Indices, moving: Indices, stuck: Indices, closed: Collection[Plug], backups: bool
    ) -> Indices:
        """The rollout stage of each wanted step: one more than the most `moving` steps on any chain that
        follows it.

        The stage is BLOCKED if the step or such a chain is `stuck`, or enters a `closed` port.
        """
        steps, topology = self.steps, self.steps.topology
        weights = np.zeros(len(self._onward.top), np.int64)
        weights[moving] = 1
        weights[stuck] = BLOCKED
        if closed:
            index = self.routes.network.node_index
            ports = [index[plug.switch] << 32 | plug.port for plug in closed if plug.switch in index]
            shut = np.isin(topology.switch[topology.graph.head] << 32 | topology.in_port, ports)
            weights[self.live[shut[steps.arc[self.live]]]] = BLOCKED
        stages = np.zeros(len(wanted), np.int64)
        for at, own in steps.siblings(wanted):
            levels = _levels(self._onward, weights, own, backups)
            later = np.maximum(stages[at], levels + 1 - weights[own])
            stages[at] = np.where((levels == BLOCKED) | (stages[at] == BLOCKED), BLOCKED, later)
        return stages

    def equal_paths(
        self, source: str, destination: str, protocol: str | None = None, deliver: str | None = None
    ) -> list[Path]:
        """The paths over which two hosts' flows are spread, or none if they all take one."""
        graph, hosts = self.routes.graph, self.routes.network.hosts_by_name
        stack, deliver = (protocol or hosts[source].protocol,), deliver or hosts[destination].protocol
        (sink,), cost = (
            graph.ends(destination, [deliver]),
            self.routes.cost(source, destination, stack[0], deliver),
        )
        found = (self.spreads.between(state, sink) for state in graph.starts(source, stack) if self.spreads)
        return [Path(cost, hops_along(graph, arcs, source, destination, stack)) for arcs in next(found, [])]

    def unprotected(self) -> LazySequence[Unprotected]:
        steps, topology = self.steps, self.steps.topology
        bare = self.live[steps.backup_arc[self.live] == NONE] if steps.protect else self.live[:0]
        manner = steps.labels.next_segment(steps.label[bare])[0]
        bare = bare[(manner != STEERED) & (manner < OWNED) & (topology.link[steps.arc[bare]] != NONE)]
        labels, directions = steps.labels, topology.graph.direction[steps.arc[bare]]
        own = steps.label[bare]
        traffic = mix(
            labels.lists.key[labels.segments[own]], labels.stacks.first[labels.stack[own]], directions
        )
        first = np.unique(traffic, return_index=True)[1]
        bare = bare[first[np.argsort(directions[first], kind="stable")]]

        def entry(position: int) -> Unprotected:
            arc, label = steps.arc[bare[position]], steps.label.item(bare[position])
            ends = (
                topology.name_of(states.item(arc)) for states in (topology.graph.tail, topology.graph.head)
            )
            return Unprotected(next(ends), next(ends), topology.link.item(arc), steps.labels.words(label))

        return LazySequence(len(bare), entry)


TURNS, BACKUP_TURNS, _ARRIVED, _LIVE = 1, 2, 4, 8


@kernel
def _reach(onward: Onward, roots: Indices, ports: Indices, backup_ports: Indices) -> NDArray[np.uint8]:
    marks, waiting, count = np.zeros(len(ports), np.uint8), np.empty(len(ports), np.int64), 0
    for step in roots:
        if not marks[step]:
            marks[step], waiting[count] = _LIVE, step
            count += 1
    while count:
        count -= 1
        for handover in (onward.top[waiting[count]], onward.backup_top[waiting[count]]):
            while handover != NONE and onward.step[handover] != NONE:
                step, port = onward.step[handover], onward.port[handover]
                if not marks[step]:
                    waiting[count] = step
                    count += 1
                marks[step] |= (
                    _ARRIVED | TURNS * (port == ports[step]) | BACKUP_TURNS * (port == backup_ports[step])
                )
                handover = onward.beneath[handover]
    return marks


@kernel
def _levels(onward: Onward, weights: Indices, wanted: Indices, backups: bool) -> Indices:
    """Compute the stages depth first. It avoids recursion, since a path may be very long."""
    unknown = BLOCKED - 1
    levels, trail = np.full(len(weights), unknown), np.empty(len(weights), np.int64)
    for root in wanted:
        trail[0], depth = root, int(levels[root] == unknown)
        while depth:
            step, lowest, highest, next_step = trail[depth - 1], weights[trail[depth - 1]], 0, NONE
            for handover in (onward.top[step], onward.backup_top[step] if backups else NONE):
                while handover != NONE and onward.step[handover] != NONE:
                    level = levels[onward.step[handover]]
                    if level == unknown:
                        next_step = onward.step[handover]
                    lowest, highest = min(lowest, level), max(highest, level)
                    handover = onward.beneath[handover]
            if next_step != NONE:
                trail[depth] = next_step
                depth += 1
            else:
                levels[step] = BLOCKED if lowest == BLOCKED else highest + weights[step]
                depth -= 1
    return levels[wanted]
