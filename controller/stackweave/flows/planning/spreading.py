"""Equal-cost paths between two sites, as first steps that the ingress chooses among."""

import numpy as np

from stackweave.flows.planning.backups import ADAPTATION, HOP
from stackweave.flows.planning.detours import Paths
from stackweave.flows.planning.records import EMPTY, Records
from stackweave.flows.planning.repair import FAR, Moves, grow_tree
from stackweave.flows.planning.segments import SPREAD, STEERED
from stackweave.flows.planning.steering import steer
from stackweave.flows.planning.steps import Steps
from stackweave.paths.graph import NONE
from stackweave.paths.jit import helper, kernel
from stackweave.paths.keys import mix
from stackweave.paths.wide_ints import Indices

MOST_PATHS = 16


class Spreads(Records):
    """The equal-cost paths of each pair of a `state` and a `sink`.

    A pair has `paths` paths, numbered from `first`, and `step` is the first path's first step. A pair with only
    one cheapest path has no paths here.
    """

    state: Indices
    sink: Indices
    first: Indices
    paths: Indices
    step: Indices

    def __init__(self, steps: Steps) -> None:
        super().__init__()
        self._steps, self._arcs = steps, Paths.of(np.zeros(0, np.int64), np.zeros(0, np.int64))

    def first_steps(self, usual: Indices) -> Indices:
        """Replace each ordinary first step that has equal-cost alternatives by the first of its sibling steps."""
        steps, labels = self._steps, self._steps.labels
        sinks = labels.kinds.target[labels.next_segment(steps.label[usual])[1]]
        pairs, new = self.intern(steps.key[usual], state=steps.state[usual], sink=sinks, step=usual)
        if len(new):
            self._add(pairs[new[np.argsort(sinks[new], kind="stable")]])
        return self.step[pairs]

    def between(self, state: int, sink: int) -> list[Indices]:
        """The arcs of each path, in the order of the siblings."""
        (offsets, arcs), found = self._arcs, np.flatnonzero((self.state == state) & (self.sink == sink))
        numbers = (self.first[pair] + n for pair in found for n in range(self.paths[pair]))
        return [arcs[offsets[number] : offsets[number + 1]] for number in numbers]

    def _add(self, pairs: Indices) -> None:
        steps, topology = self._steps, self._steps.topology
        self.paths[pairs] = 0
        if (moves := steps.backups.listed(topology.hops.room(1))) is None:
            return
        owner, lengths, arcs = _equal_paths(*moves, self.state[pairs], self.sink[pairs])
        paths = Paths.of(lengths, arcs)
        # Paths over the same links count as one, even if they apply a function at different nodes.
        position = np.arange(len(arcs)) - paths.offsets[paths.owners]
        links = np.zeros(len(owner), np.uint64)
        np.add.at(links, paths.owners, mix(topology.graph.direction[arcs], position))
        kept = np.sort(np.unique(mix(links, owner), return_index=True)[1])
        kept = kept[np.bincount(owner[kept])[owner[kept]] > 1]
        if not len(kept):
            return
        owner, paths = pairs[owner[kept]], paths.take(kept)
        spread, first, counts = np.unique(owner, return_index=True, return_counts=True)
        own = self._pin(paths, owner)
        steps.sibling[own[:-1]] = np.where(owner[1:] == owner[:-1], own[1:], NONE)
        self.first[spread], self.paths[spread] = len(self._arcs.offsets) - 1 + first, counts
        self.step[spread], self._arcs = own[first], Paths.joined([self._arcs, paths])

    def _pin(self, paths: Paths, owner: Indices) -> Indices:
        """Each path's first step. A path is steered up to its last deviation, and continues as ordinary traffic."""
        steps, labels, graph = self._steps, self._steps.labels, self._steps.topology.graph
        first, sinks = paths.arcs[paths.offsets[:-1]], self.sink[owner]
        protocols = graph.protocol[self.state[owner]]
        ends, _ = steer(steps.topology, paths, np.ones_like(owner), steps.backups.hops)
        last = ends.arcs[ends.offsets[1:] - 1]
        to_hosts = last >= labels.kinds.arcs
        beneath = to_hosts | (graph.rise[last * ~to_hosts] < 0)
        spread = labels.to_hosts(sinks, protocols, SPREAD)
        # Where the ordinary label is a header that only the ingress writes, the path stays steered to its end.
        rejoins = np.array([steps.carriage.survives_conversion((name,)) for name in steps.topology.protocols])
        onward = np.where(rejoins[protocols], labels.to_hosts(sinks, protocols), spread)
        later = np.where(beneath, labels.segments[onward], EMPTY)
        steered = Paths.of(ends.lengths - to_hosts, ends.arcs[ends.arcs < labels.kinds.arcs])
        # Where the paths leave by different links, the select group already acts as their backup.
        apart = np.zeros(self.count, bool)
        links = steps.topology.link[first]
        apart[owner[1:][(owner[1:] == owner[:-1]) & (links[1:] != links[:-1])]] = True
        label = np.where(
            apart[owner],
            labels.to_hosts(sinks, protocols, STEERED),
            spread,
        )
        leaders = np.flatnonzero(np.append(True, owner[1:] != owner[:-1]))
        position = np.arange(len(owner)) - np.repeat(leaders, np.diff(np.append(leaders, len(owner))))
        return steps.pinned(
            mix(self.key[owner], position), first, label, steps.listed(steered, SPREAD, later)
        )


@helper
def _onward(outward: Moves, tree: Indices, cell: int, at: int) -> int:
    """The cell that an arc leads to, if it is on a path as cheap as the tree's with as few adaptations; or NONE."""
    states = len(outward.offsets) - 1
    other = outward.shift[cell // states, outward.move[at]] * states + outward.other[at]
    if other < 0 or tree[other, 0] == FAR or tree[other, 0] + outward.cost[at] != tree[cell, 0]:
        return NONE
    plain = (tree[other, 1] + outward.tie[at]) % HOP // ADAPTATION == tree[cell, 1] % HOP // ADAPTATION
    nearer = outward.cost[at] > 0 or tree[other, 1] // HOP < tree[cell, 1] // HOP
    return int(other) if plain and nearer else NONE


@kernel
def _equal_paths(
    outward: Moves, inward: Moves, starts: Indices, sinks: Indices
) -> tuple[Indices, Indices, Indices]:
    """The pair, the length and the arcs of each path. Of more than MOST_PATHS, an even sample is taken."""
    states = len(outward.offsets) - 1
    cells = len(outward.shift) * states
    tree, counts = np.empty((cells, 4), np.int64), np.zeros(cells)
    heap = np.empty((len(outward.shift) * len(outward.arc) + 1, 3), np.int64)
    owner, lengths = np.zeros((2, MOST_PATHS * len(starts)), np.int64)
    arcs, found, total = np.empty(cells, np.int64), 0, 0
    for pair in range(len(starts)):
        if not pair or sinks[pair] != sinks[pair - 1]:
            grow_tree(inward, sinks[pair], tree, heap)
            reached = np.flatnonzero(tree[:, 0] != FAR)
            for cell in reached[np.argsort(tree[reached, 0] * (FAR // 2 // HOP) + tree[reached, 1] // HOP)]:
                counts[cell] = cell == sinks[pair]
                for at in range(outward.offsets[cell % states], outward.offsets[cell % states + 1]):
                    other = _onward(outward, tree, cell, at)
                    counts[cell] += 0 if other == NONE else counts[other]
        all_paths = counts[starts[pair]]
        taken = int(min(all_paths, MOST_PATHS))
        for number in range(taken if taken > 1 else 0):
            if total + cells > len(arcs):
                arcs = np.concatenate((arcs, arcs))
            cell, rank = starts[pair], (number + 0.5) * all_paths / taken
            while cell != sinks[pair]:
                chosen = cell
                for at in range(outward.offsets[cell % states], outward.offsets[cell % states + 1]):
                    other = _onward(outward, tree, cell, at)
                    if other != NONE:
                        chosen, arcs[total] = other, outward.arc[at]
                        if rank < counts[other]:
                            break
                        rank -= counts[other]
                cell, total = chosen, total + 1
                lengths[found] += 1
            owner[found], found = pair, found + 1
    return owner[:found], lengths[:found], arcs[:total]
