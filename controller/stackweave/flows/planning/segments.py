"""Segments, and the labels that stand for lists of them."""

import json

import numpy as np

from stackweave.flows.caching import cached_method
from stackweave.flows.planning.records import EMPTY, Lists, Records
from stackweave.flows.planning.topology import Topology
from stackweave.network.functions import Stack
from stackweave.paths.graph import NONE
from stackweave.paths.keys import Keys, mix
from stackweave.paths.wide_ints import Indices

ORDINARY, STEERED, SPREAD, OWNED = range(4)
"""A segment's manner says what it is used for and how it is protected.

ORDINARY: normal traffic, with the cheapest backup.

STEERED: part of a backup or a policy. It has no backup, so failovers cannot loop.

SPREAD: part of one of several equal-cost paths, with the cheapest backup.

OWNED and above: each belongs to one policy, and has backups that meet the policy's constraints.
"""


class Segments:
    """A segment is the number `manner * ends + end`.

    An end below the number of arcs means: take the cheapest path to that arc's tail, and then the arc. A higher
    end is the number of arcs plus a sink state, and means: take the cheapest path to the hosts of that sink.
    """

    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        graph = topology.graph
        self.arcs, self.ends = len(graph.tail), len(graph.tail) + graph.size
        self.target = np.concatenate([graph.tail, np.arange(graph.size)])
        links = np.concatenate([topology.link, np.full(graph.size, NONE)])
        self.age = (links + 1) * len(topology.names) + topology.switch[self.target]
        """For each end, a sort key: its link's position in the file, then its node's."""
        self.manner_key = np.arange(OWNED, dtype=np.uint64)
        self._end_key = np.concatenate([topology.hop_key, topology.state_key])
        self.spelt = cached_method(self._spelt)

    def new_manner(self, key: int) -> int:
        self.manner_key = np.append(self.manner_key, np.uint64(key))
        return len(self.manner_key) - 1

    def keys(self, segments: Indices) -> Keys:
        manner, end = np.divmod(segments, self.ends)
        return mix(self._end_key[end], self.manner_key[manner])

    def _spelt(self, segment: int) -> tuple[str, str]:
        """The segment as JSON, which is hashed into label numbers, and as a short description."""
        topology, graph = self._topology, self._topology.graph
        manner, end = divmod(segment, self.ends)
        switch, towards, cable = topology.name_of(self.target.item(end)), "", 0
        if end < self.arcs:
            what = str(graph.functions[graph.function[end]])
            if topology.link[end] != NONE:
                towards, cable = topology.name_of(graph.head.item(end)), topology.cable.item(end)
        else:
            what = topology.protocols[graph.protocol[end - self.arcs]]
        steered = manner == STEERED if manner <= STEERED else self.manner_key.item(manner)
        short = f"{switch}>{towards}" if towards and manner != ORDINARY else switch
        return json.dumps([switch, what, towards, cable, steered]), short


class Labels(Records):
    """The labels, each of which stands for a list of segments.

    `segments` are those that remain, the next one first. While this label is on top, `depth` is the packet's
    number of labels and `stack` its stack, outermost first. Unless the wire needs `whole_stacks`, the protocols
    beneath the outermost are blank, so that more traffic shares a label.
    """

    segments: Indices
    stack: Indices
    depth: Indices

    def __init__(self, topology: Topology, whole_stacks: bool) -> None:
        super().__init__()
        self.kinds, self.lists, self.stacks = Segments(topology), Lists(), Lists()
        self._topology, self._whole_stacks = topology, whole_stacks
        self.stack_of = cached_method(self._stack_of)

    def of(self, segments: Indices, stacks: Indices, depths: Indices) -> Indices:
        keys = mix(self.lists.key[segments], self.stacks.key[stacks], depths)
        return self.intern(keys, segments=segments, stack=stacks, depth=depths)[0]

    def to_hosts(self, sinks: Indices, protocols: Indices, manner: int = ORDINARY) -> Indices:
        """The labels of hosts' own packets, in these protocols."""
        nothing = np.full(len(sinks), EMPTY)
        segments = self.before(nothing, manner * self.kinds.ends + self.kinds.arcs + sinks)
        return self.of(segments, self._cover(nothing, protocols), np.ones_like(sinks))

    def before(self, lists: Indices, segments: Indices) -> Indices:
        return self.lists.push(lists, segments, self.kinds.keys(segments))

    def next_segment(self, labels: Indices) -> tuple[Indices, Indices]:
        """The manner and the end of each label's next segment."""
        return np.divmod(self.lists.first[self.segments[labels]], self.kinds.ends)

    def after(self, stacks: Indices, arcs: Indices) -> Indices:
        """The stacks after these arcs' functions. What was outermost before is taken from the arcs."""
        graph, kept = self._topology.graph, self.stacks.rest[stacks]
        rise = graph.rise[arcs]
        kept[rise < 0] = self.stacks.rest[kept[rise < 0]]
        if (covering := rise > 0).any():
            covered = graph.protocol[graph.tail[arcs[covering]]]
            blank = np.full_like(covered, graph.protocols)
            kept[covering] = self._cover(kept[covering], covered if self._whole_stacks else blank)
        return self._cover(kept, graph.protocol[graph.head[arcs]])

    def ages(self, labels: Indices) -> Indices:
        """Each label's sort key: the highest `age` among its segments."""
        ages, lists = np.zeros_like(labels), self.segments[labels]
        at = np.arange(len(labels))
        while len(at):
            ages[at] = np.maximum(ages[at], self.kinds.age[self.lists.first[lists] % self.kinds.ends])
            lists = self.lists.rest[lists]
            at, lists = at[lists != EMPTY], lists[lists != EMPTY]
        return ages

    def meaning(self, label: int) -> str:
        """What the label stands for, as JSON.

        Label numbers are hashes of this text, so it must not change between releases.
        """
        names = [self.kinds.spelt(each)[0] for each in self.lists.items(self.segments.item(label))]
        stack = self.stack_of(self.stack.item(label))[1]
        return f"[[{', '.join(reversed(names))}], {stack}, {self.depth.item(label)}]"

    def words(self, label: int) -> str:
        segments = list(self.lists.items(self.segments.item(label)))
        manner = " steered" if segments[0] >= self.kinds.ends else ""
        places = ", then ".join(self.kinds.spelt(each)[1] for each in segments)
        return f"{self.stack_of(self.stack.item(label))[0][-1]}{manner} to {places}"

    def _stack_of(self, number: int) -> tuple[Stack, str]:
        """The stack as protocol names, outermost last, and the same as JSON."""
        names = (*self._topology.protocols, "")
        stack = tuple(names[protocol] for protocol in self.stacks.items(number))[::-1]
        return stack, json.dumps(stack)

    def _cover(self, stacks: Indices, protocols: Indices) -> Indices:
        return self.stacks.push(stacks, protocols, self._topology.protocol_key[protocols])
