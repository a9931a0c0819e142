"""Finds backups: the cheapest feasible path to a segment's end that avoids a switch or a link."""

import numpy as np

from stackweave.flows.caching import cached_method
from stackweave.flows.hashing import digest
from stackweave.flows.planning.detours import Hops, Needs, Paths, solve_each
from stackweave.flows.planning.records import Records
from stackweave.flows.planning.repair import Moves, repair
from stackweave.flows.planning.topology import Topology
from stackweave.network.functions import Kind
from stackweave.paths.engines.stack_states import Mask, Steps
from stackweave.paths.graph import NONE
from stackweave.paths.jit import spread
from stackweave.paths.keys import Keys, mix, positions
from stackweave.paths.wide_ints import Indices

FEW_STACKS, FEW_CELLS = 16, 100_000
"""Every (node, stack) is listed if there are at most FEW_STACKS stacks, or at most FEW_CELLS such pairs."""
_COST_BITS, _MOST_HOPS = 49, 1 << 13
"""Costs are scaled so that _MOST_HOPS of the costliest arcs add up within _COST_BITS bits."""
HOP, ADAPTATION = 1 << _COST_BITS, 1 << 36
"""The tie-break weight of any arc, and the extra weight of a function other than forward."""
_WORTH_A_THREAD = 5000


class Backups:
    """Caches each need's backup.

    After a change that only removes links, the backups that are still intact are kept.
    """

    def __init__(self, topology: Topology, most_labels: Indices, earlier: "Backups | None" = None) -> None:
        self._topology = topology
        graph = topology.graph
        senders = topology.switch[graph.tail]
        self.hops = Hops(topology.link, topology.switch[graph.head], most_labels[senders], graph.kind)
        self._link_key = np.zeros(len(graph.network.links), np.uint64)
        on_link = np.flatnonzero(topology.link != NONE)
        near = mix(topology.switch_key[senders], topology.out_port)
        far = mix(topology.switch_key[self.hops.switch], topology.in_port)
        self._link_key[topology.link[on_link]] = (near + far)[on_link]

        units = graph.scale.units
        surplus = max(0, max(units, default=0).bit_length() - _COST_BITS)
        # Round costs that have too many digits, unless that would leave the cheapest cost too imprecise.
        self._countable = not surplus or min(filter(None, units)) >> surplus >= 1 << 20
        self._cost = np.array([unit >> surplus for unit in units], np.int64)[graph.price]
        exact = np.array([hash(unit * graph.scale.unit) for unit in units], np.int64)[graph.price]
        rounding = digest(repr(graph.scale)) if surplus else 0
        self._arc_key: Keys = mix(topology.arc_key, topology.hop_key, exact, self.hops.labels, rounding)
        self._moves = cached_method(self._both_directions)
        self._known, self._paths = Records(), Paths.of(on_link[:0], on_link[:0])
        if earlier:
            self._inherit(earlier)

    def find(self, *choices: tuple[Needs, Mask]) -> tuple[Paths, Needs]:
        """Each row's backup (no arcs if it has none), and the need that it meets.

        Each choice has a need for every row, and says for which rows to try it. The first that has a backup is
        used. Every row must be tried by some choice.
        """
        met = Needs(*(column.copy() for column in choices[0][0]))
        found, lacking = np.zeros_like(met.state), np.ones(len(met.state), bool)
        for needs, wanted in choices:
            if len(rows := np.flatnonzero(wanted & lacking)):
                found[rows] = self._look_up(own := needs.take(rows))
                lacking[rows] = self._paths.lengths[found[rows]] == 0
                for column, values in zip(met, own, strict=True):
                    column[rows] = values
        return self._paths.take(found), met

    def listed(self, room: int) -> tuple[Moves, Moves] | None:
        """The arcs out of and into every (node, stack) of at most this height, unless those are too many."""
        return self._moves(room) if self._lists(room) else None

    def _look_up(self, needs: Needs) -> Indices:
        topology = self._topology
        rooms = np.unique(needs.room).tolist()
        listed = np.isin(needs.room, [room for room in rooms if self._lists(room)])
        keys = mix(
            topology.state_key[needs.state],
            topology.state_key[needs.landing],
            self._link_key[needs.link],
            topology.switch_key[needs.switch] * (needs.switch != NONE),
            needs.room,
            needs.labels << 2 | needs.converts << 1 | listed,
            needs.carries,
        )
        found, new = self._known.intern(keys)
        if len(new):
            order = np.lexsort((needs.landing[new], needs.room[new]))
            todo = needs.take(new[order])
            parts = [
                self._search(todo.take(todo.room == room), room) for room in np.unique(todo.room).tolist()
            ]
            self._paths = Paths.joined([self._paths, Paths.joined(parts).take(np.argsort(order))])
        return found

    def _lists(self, room: int) -> bool:
        stacks = self._topology.hops.nesting.count(room)
        few = stacks <= FEW_STACKS or stacks * self._topology.first_sink <= FEW_CELLS
        return (
            few
            and self._countable
            and (room <= FEW_STACKS or stacks * self._topology.first_sink < _MOST_HOPS)
        )

    def _search(self, needs: Needs, room: int) -> Paths:
        if (moves := self.listed(room)) is None:
            return solve_each(self._topology.graph, self.hops, needs)
        count = len(needs.state)

        def work(part: int, parts: int) -> Paths:
            own = needs.take(slice(count * part // parts, count * (part + 1) // parts))
            return Paths.of(*repair(*moves, self.hops, own))

        return Paths.joined(spread(work, 1 + count // _WORTH_A_THREAD))

    def _both_directions(self, room: int) -> tuple[Moves, Moves]:
        graph, frames = self._topology.graph, self._topology.hops.nesting.frames(room)
        # Break ties by the fewest hops, then the fewest functions other than forward, then a hash of the arcs.
        chance = (self._topology.hop_key >> np.uint64(40)).astype(np.int64)
        tie = HOP + ADAPTATION * (graph.kind != Kind.FORWARD) + chance

        def moves(backwards: bool) -> Moves:
            steps = Steps.of(graph, frames, backwards=backwards)
            offsets, other, _, arc = steps.arcs
            return Moves(offsets, other, arc, steps.move, self._cost[arc], tie[arc], steps.shift)

        return moves(False), moves(True)

    def _inherit(self, earlier: "Backups") -> None:
        """Reuse the earlier backups if arcs were only removed.

        An intact backup is still the cheapest, and no new one appears.
        """
        order = np.argsort(earlier._arc_key)
        old = np.append(order, NONE)[positions(earlier._arc_key[order], self._arc_key)]
        same_order = earlier._topology.names == self._topology.names and (np.diff(old) > 0).all()
        if NONE in old or not same_order or earlier._topology.protocols != self._topology.protocols:
            return
        renumbered = np.full(len(order), NONE)
        renumbered[old] = np.arange(len(old))
        paths = earlier._paths._replace(arcs=renumbered[earlier._paths.arcs])
        whole = np.ones(len(paths.lengths), bool)
        whole[paths.offsets.searchsorted(np.flatnonzero(paths.arcs == NONE), "right") - 1] = False
        kept = np.flatnonzero(whole)
        self._known.intern(earlier._known.key[kept])
        self._paths = paths.take(kept)
