"""All the steps requested on one topology, with the steps that follow them and their backups.

A step depends only on its state and its label. So a new host or policy adds steps here, and changes none.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from stackweave.flows.planning.backups import Backups
from stackweave.flows.planning.detours import Needs, Paths, carrying
from stackweave.flows.planning.records import EMPTY, Records
from stackweave.flows.planning.segments import ORDINARY, SPREAD, STEERED, Labels
from stackweave.flows.planning.steering import narrowest, steer
from stackweave.flows.planning.topology import Topology
from stackweave.network.functions import Kind, Stack
from stackweave.paths.engines.stack_states import Mask
from stackweave.paths.graph import NONE
from stackweave.paths.keys import Keys, mix
from stackweave.paths.wide_ints import Indices

ANY_NUMBER = 1 << 30
"""A number of labels that stands for no limit."""


def _always(_: Stack) -> bool:
    return True


@dataclass(frozen=True)
class Carriage:
    """What a plan must know of the wire that will carry it."""

    most_labels: tuple[int, ...]
    """The most labels that each switch allows on a packet. Beyond that, a binding label replaces several."""
    stacks_steered: bool = True
    """Whether each steered segment can have a label of its own."""
    whole_stacks: bool = False
    """Whether rules must know the protocols beneath the outermost."""
    survives_conversion: Callable[[Stack], bool] = _always
    """Whether this stack's label survives a backup that converts its outermost protocol and converts it back."""
    translates: bool = False
    """Whether hosts of one IP version can reach those of the other."""
    inlets: tuple[tuple[str, str], ...] = ()
    """The switches where packets for hosts enter from something other than a host, each with their protocol."""


class Handovers(Records):
    """The labels that steps put on packets. `beneath` links each to the next label down from the same step.

    `step` is the step that first sees the label on top, arriving by `port`. It is NONE if the packet is
    delivered first.
    """

    label: Indices
    step: Indices
    port: Indices
    beneath: Indices


class Steps(Records):
    """What switches do with labels. A step takes `arc`, and replaces its label with the handovers from `top`
    down.

    While the arc's link is down, it takes `backup_arc` and uses `backup_top` instead. That backup ends with the
    arc `backup_end`. A first step's `sibling` is the first step of the next equal-cost path.
    """

    state: Indices
    label: Indices
    arc: Indices
    top: Indices
    backup_arc: Indices
    backup_top: Indices
    backup_end: Indices
    sibling: Indices

    def __init__(
        self, topology: Topology, carriage: Carriage, protect: bool, earlier: "Steps | None"
    ) -> None:
        super().__init__()
        self.topology, self.protect = topology, protect
        self.labels, self.handovers = Labels(topology, carriage.whole_stacks), Handovers()
        self.carriage, self._most = carriage, np.array(carriage.most_labels, np.int64)
        self.backups: Backups = Backups(topology, self._most, earlier.backups if earlier else None)
        self._moved = self._protected = 0
        if earlier:
            self.make_room(earlier.count)
            self.handovers.make_room(earlier.handovers.count, keyed=False)

    def at(self, states: Indices, labels: Indices) -> Indices:
        """The steps for these labels in these states. `finish` works out the new ones."""
        keys = mix(self.topology.state_key[states], self.labels.key[labels])
        return self.intern(keys, state=states, label=labels)[0]

    def pinned(self, keys: Keys, arcs: Indices, labels: Indices, segments: Indices) -> Indices:
        """Steps that take the given arcs instead of the cheapest ones, and continue with the given segment
        lists.
        """
        steps, new = self.intern(keys, state=self.topology.graph.tail[arcs], label=labels, arc=arcs)
        tops = self._hand_on(arcs[new], labels[new], segments[new], unfold=True)
        self.top[steps[new]] = tops
        return steps

    def siblings(self, steps: Indices) -> Iterator[tuple[Indices, Indices]]:
        """Yield these steps, then their siblings, and so on.

        Each round also gives the positions of the steps that remain.
        """
        at = np.arange(len(steps))
        while True:
            yield at, steps
            if not len(more := np.flatnonzero((steps := self.sibling[steps]) != NONE)):
                return
            at, steps = at[more], steps[more]

    def finish(self) -> None:
        """Compute all new steps and their backups. A backup can create more steps, which get backups in turn."""
        while self._protected < self.count:
            while self._moved < self.count:
                fresh, self._moved = np.arange(self._moved, self.count), self.count
                self._move(fresh[self.arc[fresh] == NONE])
            fresh, self._protected = np.arange(self._protected, self.count), self.count
            manner = self.labels.next_segment(self.label[fresh])[0]
            fresh = fresh[np.isin(manner, (ORDINARY, SPREAD)) & (self.topology.link[self.arc[fresh]] != NONE)]
            if self.protect and len(fresh):
                self._protect(fresh)

    def back_up(
        self,
        steps: Indices,
        paths: Paths,
        needs: Needs | None = None,
        beneath: Indices | None = None,
        whole: Mask | bool = False,
    ) -> None:
        """Give each step this path as its backup.

        It ends where the step's present segment does, or its `whole` list of segments, or it delivers. One that
        delivers may leave `beneath` extra labels under its own, which only the last switch removes.
        """
        labels, own = self.labels, self.label[steps]
        if beneath is not None:
            own = labels.of(labels.segments[own], labels.stack[own], labels.depth[own] + beneath)
        first, last = paths.arcs[paths.offsets[:-1]], paths.arcs[paths.offsets[1:] - 1]
        ends, _ = steer(
            self.topology, paths, labels.stacks.length[labels.stack[own]], self.backups.hops, needs
        )
        done = (self.topology.link[last] == NONE) | whole
        segments = self.listed(ends, STEERED, np.where(done, EMPTY, labels.lists.rest[labels.segments[own]]))
        # Use a single binding label, since a group's bucket cannot push two. The next switch expands it.
        tops = self._hand_on(first, own, segments, unfold=False)
        self.backup_arc[steps], self.backup_top[steps], self.backup_end[steps] = first, tops, last

    def listed(self, ends: Paths, manner: int, later: Indices) -> Indices:
        """Prepend the segments with these `ends` to the lists `later`, and return the new lists."""
        lengths, lists = ends.lengths, later.copy()
        for position in reversed(range(lengths.max(initial=0))):
            own = np.flatnonzero(lengths > position)
            segments = manner * self.labels.kinds.ends + ends.arcs[ends.offsets[own] + position]
            lists[own] = self.labels.before(lists[own], segments)
        return lists

    def _move(self, steps: Indices) -> None:
        labels, kinds, own = self.labels, self.labels.kinds, self.label[steps]
        (manner, arcs), segments = labels.next_segment(own), labels.segments[own]
        targets = kinds.target[arcs]
        arrived = self.state[steps] == targets
        segments[arrived] = labels.lists.rest[segments[arrived]]
        going = np.flatnonzero(~arrived)
        heights = labels.stacks.length[labels.stack[own[going]]]
        arcs[going], exits = self.topology.hops.toward(self.state[steps[going]], heights, targets[going])
        if len(entering := going[exits != NONE]):
            tunnels = manner[entering] * kinds.ends + exits[exits != NONE]
            segments[entering] = labels.before(segments[entering], tunnels)
        tops = self._hand_on(arcs, own, segments, unfold=True)
        self.arc[steps], self.top[steps] = arcs, tops

    def _hand_on(self, arcs: Indices, own: Indices, segments: Indices, unfold: bool) -> Indices:
        """The top handover of each step that takes one of `arcs` and replaces its label `own` with `segments`."""
        topology, labels, handovers = self.topology, self.labels, self.handovers
        tops = np.full(len(arcs), NONE)
        sent = np.flatnonzero((topology.link[arcs] != NONE) & (segments != EMPTY))
        arcs, segments, depths = arcs[sent], segments[sent], labels.depth[own[sent]]
        stacks = labels.after(labels.stack[own[sent]], arcs)
        pushes = self._pushes(arcs, segments, stacks, depths) if unfold else np.zeros_like(arcs)
        above = None
        while len(arcs):
            pushed, stands_for = np.flatnonzero(pushes), segments.copy()
            if len(pushed):
                stands_for[pushed] = labels.before(
                    np.full(len(pushed), EMPTY), labels.lists.first[segments[pushed]]
                )
            left, seen = labels.of(stands_for, stacks, depths + pushes), topology.link[arcs] != NONE
            new = handovers.append(len(arcs))
            handovers.label[new], handovers.port[new] = left, topology.in_port[arcs]
            handovers.step[new[seen]] = self.at(topology.graph.head[arcs[seen]], left[seen])
            if above is None:
                tops[sent] = new
            else:
                handovers.beneath[above] = new
            if not len(pushed):
                break
            arcs, segments, stacks = self._past_first(segments[pushed], stacks[pushed])
            above, depths, pushes = new[pushed], depths[pushed], pushes[pushed] - 1
        return tops

    def _past_first(self, segments: Indices, stacks: Indices) -> tuple[Indices, Indices, Indices]:
        """The arcs that end these lists' first segments, and the lists and stacks after those."""
        arcs = self.labels.lists.first[segments] % self.labels.kinds.ends
        return arcs, self.labels.lists.rest[segments], self.labels.after(stacks, arcs)

    def _pushes(self, arcs: Indices, segments: Indices, stacks: Indices, depths: Indices) -> Indices:
        """How many segments get a label of their own.

        It is limited by the label depth of every switch that will see them.
        """
        topology, labels, lists = self.topology, self.labels, self.labels.lists
        # An ordinary step pushes inside a bucket, which can push only once. A spread step has already used that
        # push.
        manner = lists.first[segments] // labels.kinds.ends
        steered = ANY_NUMBER * self.carriage.stacks_steered * (manner != SPREAD)
        wanted = np.minimum(lists.length[segments] - 1, np.where(manner == ORDINARY, 1, steered))
        counts = np.minimum(wanted, self.backups.hops.labels[arcs] - depths).clip(0)
        at, above = np.arange(len(arcs) if np.ptp(self._most) else 0), 0
        while len(rest := np.flatnonzero(counts[at] > above)):
            at, arcs, segments, stacks = at[rest], arcs[rest], segments[rest], stacks[rest]
            targets = labels.kinds.target[lists.first[segments] % labels.kinds.ends]
            starts, heights = topology.graph.head[arcs], labels.stacks.length[stacks]
            room = narrowest(topology, self._most[topology.switch], starts, heights, targets)
            counts[at] = np.minimum(counts[at], above + (room - depths[at]).clip(0))
            (arcs, segments, stacks), above = self._past_first(segments, stacks), above + 1
        pushes: Indices = counts
        return pushes

    def _protect(self, steps: Indices) -> None:
        topology, graph, labels, own = self.topology, self.topology.graph, self.labels, self.label[steps]
        (manner, ends), arcs = labels.next_segment(own), self.arc[steps]
        if (spread := manner == SPREAD).any():
            # Outside tunnels, a backup can drop the rest of the segments and head for the hosts.
            last = labels.lists.last[labels.segments[own]] % labels.kinds.ends
            sinks = np.append(graph.head, np.arange(graph.size))[last]
            free = spread & (labels.stacks.length[labels.stack[own]] == 1) & (sinks >= topology.first_sink)
            ends = np.where(free, labels.kinds.arcs + sinks, ends)
        rise = np.append(graph.rise, np.zeros(graph.size, np.int64))[ends]
        # A need cannot express that the packet must arrive inside one more tunnel.
        if not (level := rise <= 0).all():
            if level.any():
                self._protect(steps[level])
            return
        tunnel, landing = rise < 0, np.append(graph.head, np.arange(graph.size))[ends]
        heights, depths = labels.stacks.length[labels.stack[own]] - tunnel, labels.depth[own]
        near = Needs(
            state=self.state[steps],
            landing=landing,
            carries=tunnel * carrying(np.zeros_like(steps), graph.protocol[landing], graph.protocols),
            room=self._rooms(heights),
            link=topology.link[arcs],
            switch=topology.switch[graph.head[arcs]],
            labels=depths * (depths > self._most.min()),
            converts=np.ones_like(steps),
        )
        binding = (manner == ORDINARY) & (labels.lists.length[labels.segments[own]] > 1)
        choices = self._choices(own, near, binding & (landing < topology.first_sink))
        paths, met = self.backups.find(*choices)
        # The packet will need the label beneath its tunnel's, and on some wires a conversion would lose that.
        fragile = tunnel & (landing < topology.first_sink)
        stacks, which = np.unique(labels.stack[own[fragile]], return_inverse=True)
        lasts = [self.carriage.survives_conversion(labels.stack_of(each)[0][:-1]) for each in stacks.tolist()]
        fragile[fragile] = ~np.array(lasts, bool)[which]
        if fragile.any():
            converts_beneath = (graph.kind[paths.arcs] == Kind.CONVERT) & (paths.heights(graph.rise) < 0)
            harmful = paths.owners[converts_beneath]
            near.converts[harmful[fragile[harmful]]] = False  # All the choices share this column.
            paths, met = self.backups.find(*choices)
        found = np.flatnonzero(paths.lengths)
        if len(found):
            met = met._replace(converts=(~fragile).astype(np.int64))
            paths, whole = (
                paths if len(found) == len(steps) else paths.take(found),
                met.carries != near.carries,
            )
            self.back_up(
                steps[found], paths, met.take(found), whole=(whole | (met.landing != landing))[found]
            )

    def _choices(self, own: Indices, near: Needs, binding: Mask) -> list[tuple[Needs, Mask]]:
        """Avoid the next switch, or else only the link.

        A `binding` label knows what follows its tunnel, so its backup may also skip the switch after the tunnel.
        """
        switch, any_switch = self.topology.switch, np.full_like(own, NONE)
        leaves = near.switch != switch[near.state]
        avoids = leaves & (near.switch != switch[near.landing])
        choices = [
            (near._replace(switch=np.where(avoids, near.switch, NONE)), avoids | ~binding),
            (near._replace(switch=any_switch), avoids | binding),
        ]
        if binding.any():
            far, binding = self._past_all_segments(own, near, binding)
            choices.insert(1, (far, binding & leaves & (near.switch != switch[far.landing])))
            choices.append((far._replace(switch=any_switch), binding))
        return choices

    def _rooms(self, heights: Indices) -> Indices:
        return np.array([self.topology.hops.room(height) for height in range(heights.max() + 1)])[heights]

    def _past_all_segments(self, own: Indices, near: Needs, wanted: Mask) -> tuple[Needs, Mask]:
        """The needs that end where the last segments of these labels do, and the `wanted` rows that have one.

        The labels are ordinary, so each segment is a tunnel, but for a last one that leads to hosts.
        """
        graph, labels, lists = self.topology.graph, self.labels, self.labels.segments[own]
        wanted = wanted & (labels.lists.length[lists] * (graph.protocols + 1).bit_length() < 63)
        landing, carries = near.landing.copy(), np.zeros_like(own)
        heights, at = labels.stacks.length[labels.stack[own]], np.flatnonzero(wanted)
        while len(at):
            ends = labels.lists.first[lists[at]]
            landing[at] = np.append(graph.head, np.arange(graph.size))[ends]
            inside = at[ends < labels.kinds.arcs]
            carries[inside] = carrying(carries[inside], graph.protocol[landing[inside]], graph.protocols)
            heights[inside] -= 1
            lists[at] = labels.lists.rest[lists[at]]
            at = at[lists[at] != EMPTY]
        return near._replace(landing=landing, carries=carries, room=self._rooms(heights)), wanted
