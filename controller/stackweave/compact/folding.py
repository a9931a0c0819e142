"""One domain's tables, with the entries that share an arc folded into one rule.

The header is the destination MAC address, which a switch can rewrite and match under a mask, and which
leaves the IP header in view.

A rollout orders whole rules, and removes old ones last. So after a change an entry that moves must get a rule
that takes precedence over its old one: it is folded into a wider rule only at the next change.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stackweave.compact.arrays import NONE, Flags, Ints, Longs, ints, look_up
from stackweave.compact.tables import Tables, known
from stackweave.paths.jit import kernel

_UNKNOWN = -2
_ANY_SIZE = 30


class Blocks(NamedTuple):
    """`node[i]` sends the 2 ** `bits[i]` labels from `label[i]` on over `arc[i]`, with one masked rule."""

    node: Ints
    label: Ints
    bits: Ints
    arc: Ints


@dataclass(frozen=True, eq=False)
class Folding:
    """`blocks` are the signposts, and `block_of` has the block of each.

    A node's `default` arc, the one that most colours take, is one rule, and each colour marked in
    `exceptions[c, u]` is another. An exception with no arc drops the unknown addresses of the node's own colour.
    On the arcs in `turns`, a manager sends packets back to where they came from. No other entry does that.
    """

    tables: Tables
    blocks: Blocks
    block_of: Longs
    default: Ints
    exceptions: Flags
    turns: Flags

    @property
    def rules(self) -> Longs:
        """How many rules each node holds for these tables."""
        tables, domain = self.tables, self.tables.domain
        holders = (tables.extras.node, tables.directory.node, tables.approaches.node, self.blocks.node)
        count: Longs = (
            known(tables.trees, tables.direct, domain.addresses)
            + sum(np.bincount(nodes, minlength=domain.size) for nodes in holders)
            + (self.default != NONE)
            + self.exceptions.sum(axis=0)
            + len(tables.to_routers.roots)
        )
        for prefix in tables.prefixes:
            count[tables.managers(prefix.colour)] += 1
        return count


def fold(tables: Tables, earlier: Sequence[Folding] = ()) -> Folding:
    """`earlier` are the foldings that the switches hold now."""
    domain, number = tables.domain, tables.domain.number
    earlier = [old for old in earlier if old.tables.anchors.number is tables.anchors.number]
    # Arcs are numbered anew in each computation, so they are compared by the numbers of their heads.
    went = np.full((len(tables.to_manager) + 1, len(tables.anchors.number)), _UNKNOWN)
    for old in earlier:
        went[:, old.tables.domain.number] = _heads(
            old.tables, np.vstack((old.tables.to_manager, old.default))
        )
    went_to_manager, went_by_default = went[:-1, number], went[-1, number]

    uses = np.bincount(tables.to_manager[tables.to_manager != NONE], minlength=len(domain.link))
    used = np.flatnonzero(uses)
    old_default = went_by_default[domain.tail[used]]
    used = used[(old_default < 0) | (old_default == _heads(tables, used))]
    used = used[np.lexsort((-uses[used], domain.tail[used]))]
    holders, favourite = np.unique(domain.tail[used], return_index=True)
    default = np.full(domain.size, NONE, np.int32)
    default[holders] = used[favourite]
    moved = (went_to_manager != _UNKNOWN) & (went_to_manager != _heads(tables, default))

    to_routers = tables.to_routers.toward[:, tables.colour != NONE].ravel()
    arcs = np.concatenate((tables.directory.arc, to_routers[to_routers != NONE]))
    sent = np.flatnonzero(np.bincount(arcs, minlength=len(domain.link)))
    colour, neighbour = tables.colour[domain.tail[sent]], domain.graph.head[sent]
    turns = np.zeros(len(domain.link), np.bool_)
    turns[sent] = (tables.to_manager[colour, neighbour] == domain.graph.back[sent]) | (
        went_to_manager[colour, neighbour] == number[domain.tail[sent]]
    )
    return Folding(tables, *_blocks(tables, earlier), default, (tables.to_manager != default) | moved, turns)


def _heads(tables: Tables, arcs: Ints | Longs) -> Ints:
    return ints(np.append(tables.domain.number[tables.domain.graph.head], NONE)[arcs])


def _codes(tables: Tables) -> Longs:
    """For each signpost, its node's number and its label."""
    signposts = tables.signposts
    return tables.domain.number[signposts.node].astype(np.int64) << 32 | tables.label[signposts.keys()]


def _blocks(tables: Tables, earlier: Sequence[Folding]) -> tuple[Blocks, Longs]:
    codes = _codes(tables)
    order = np.argsort(codes)
    codes, nodes, arcs = codes[order], tables.signposts.node[order], tables.signposts.arc[order]
    widest = np.full(len(codes), _ANY_SIZE, np.int32)
    for old in earlier:
        at = look_up(codes, _codes(old.tables))
        widest[at[at != NONE]] = old.blocks.bits[old.block_of[at != NONE]]
    labels = ints(codes & 0xFFFF_FFFF)
    bits = _block_sizes(labels, arcs, widest)
    block_of = np.empty(len(codes), np.int64)
    block_of[order] = np.cumsum(bits != NONE) - 1
    return Blocks(*(column[bits != NONE] for column in (nodes, labels, bits, arcs))), block_of


@kernel
def _block_sizes(labels: Ints, arcs: Ints, widest: Ints) -> Ints:
    """Cut runs of labels with one arc into aligned blocks: log2 of the size at a block's start, else NONE."""
    bits = np.full(len(labels), NONE, np.int32)
    at = run_end = 0
    while at < len(labels):
        if at == run_end:
            run_end += 1
            while (
                run_end < len(labels)
                and arcs[run_end] == arcs[at]
                and labels[run_end] - labels[at] == run_end - at
            ):
                run_end += 1
        size = 0
        while labels[at] % (2 << size) == 0 and at + (2 << size) <= run_end:
            if widest[at : at + (2 << size)].min() <= size:
                break
            size += 1
        bits[at] = size
        at += 1 << size
    return bits
