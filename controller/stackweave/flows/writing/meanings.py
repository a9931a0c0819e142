"""What each of a plan's labels means, and which of them a path bears."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from stackweave.flows.labels import HopLabels, Meaning, SidKind, Spelt, ends_of
from stackweave.flows.planning.following import follow
from stackweave.flows.planning.plan import Plan
from stackweave.flows.planning.segments import ORDINARY, SPREAD
from stackweave.flows.writing.labelling import KINDS, Labelling
from stackweave.flows.writing.writer import Label, Writer
from stackweave.paths.graph import NONE, group
from stackweave.paths.path import Path
from stackweave.paths.wide_ints import Indices


class Meanings:
    """A program's `Labels`. It only reads the plan, so any thread may use it."""

    def __init__(self, plan: Plan, writer: Writer, labelling: Labelling, numbers: Indices) -> None:
        self._plan, self._writer, self._labelling, self._numbers = plan, writer, labelling, numbers
        self._nodes = {segment: name for start in plan.policies for segment, name in start.nodes}

    @property
    def ranges(self) -> Mapping[SidKind, range]:
        return self._writer.ranges

    def __iter__(self) -> Iterator[Meaning]:
        """A node SID that no traffic needs yet is listed too, with no switches."""
        plan, steps, labels = self._plan, self._plan.steps, self._plan.steps.labels
        offsets, order = group(steps.label[plan.transit], len(self._numbers))
        switches = steps.topology.switch[steps.state[plan.transit[order]]]
        users, unused = self._policies(), {label: name for name, label in self._writer.node_sids.items()}
        for label in self._labelling.labels.tolist():
            if (spelt := self._spelt(label)) is None:
                continue
            segments = list(labels.lists.items(labels.segments.item(label)))
            ordinary = segments[0] // labels.kinds.ends in (ORDINARY, SPREAD)
            if ordinary:
                unused.pop(self._numbers.item(label), None)
            yield Meaning(
                spelt,
                KINDS[self._labelling.kind.item(label)],
                "; then ".join(map(self._words, segments)),
                "ordinary" if ordinary else "policy" if label in users else "backup",
                labels.stack_of(labels.stack.item(label))[0][-1],
                labels.depth.item(label),
                tuple(
                    steps.topology.names[at]
                    for at in np.unique(switches[offsets[label] : offsets[label + 1]])
                ),
                tuple(users.get(label, ())),
            )
        for number, name in unused.items():
            yield Meaning(number, SidKind.NODE, f"to {name}", "ordinary", None, 1, ())

    def along(self, path: Path, policy: str | None = None) -> HopLabels | None:
        plan, steps, graph = self._plan, self._plan.steps, self._plan.steps.topology.graph
        wanted = [(2 * hop.link + hop.backwards, hop.function) for hop in path.hops if hop.link is not None]
        if not wanted:
            return [[] for _ in path.hops]
        if policy is None:
            firsts = self._ordinary_starts(path)
        else:
            own = (start for start in plan.policies if start.policy.name == policy and not start.fragments)
            firsts = [start.step for start in own if start.step != NONE]
        for first in firsts:
            *followed, _ = follow(steps, first)
            arcs = steps.arc[[step for step, _ in followed]]
            if wanted == [
                (graph.direction.item(arc), graph.functions[graph.function[arc]]) for arc in arcs.tolist()
            ]:
                spelt = (
                    [each for each in map(self._spelt, left) if each is not None] for _, left in followed
                )
                return [[] if hop.link is None else next(spelt) for hop in path.hops]
        return None

    def _ordinary_starts(self, path: Path) -> list[int]:
        """The first steps of the traffic between the path's ends, or between the hosts of switches at its ends."""
        sites, starts = list(self._plan.sites), self._plan.starts
        sender, receiver = ends_of(path)
        if sender not in self._plan.sites or receiver not in self._plan.sites:
            return []
        between = (starts.sender == sites.index(sender)) & (starts.receiver == sites.index(receiver))
        return [step for _, own in self._plan.steps.siblings(starts.step[between]) for step in own.tolist()]

    def _policies(self) -> dict[int, dict[str, None]]:
        """The policies whose packets bear each label."""
        users: dict[int, dict[str, None]] = defaultdict(dict)
        for start in self._plan.policies:
            for _, carried in follow(self._plan.steps, start.step) if start.step != NONE else ():
                for label in carried:
                    users[label][start.policy.name] = None
        return users

    def _spelt(self, label: int) -> Spelt | None:
        labels = self._plan.steps.labels
        number = self._labelling.high.item(label) << 64 | self._numbers.item(label) & (1 << 64) - 1
        steered = labels.lists.first[labels.segments[label]] >= labels.kinds.ends
        stack = labels.stack_of(labels.stack.item(label))[0]
        return self._writer.spell(Label(number, stack, labels.depth.item(label), bool(steered)))

    def _words(self, segment: int) -> str:
        topology, kinds = self._plan.steps.topology, self._plan.steps.labels.kinds
        graph, end = topology.graph, segment % kinds.ends
        switch = topology.name_of(kinds.target.item(end))
        if end >= kinds.arcs:
            return f"to the {topology.protocols[graph.protocol[end - kinds.arcs]]} hosts of {switch}"
        if segment in self._nodes:
            return f"to {self._nodes[segment]}"
        onward = "its hosts" if topology.link[end] == NONE else topology.name_of(graph.head.item(end))
        return f"to {switch}, then {graph.functions[graph.function[end]]} to {onward}"
