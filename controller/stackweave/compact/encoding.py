"""The tables in the form that a switch holds, and how many rules that takes.

The header is the destination MAC address, which a switch can rewrite and match under a mask, and which
leaves the IP header in view. `stackweave.flows.compact` spells the rules out.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stackweave.compact.arrays import NONE, Flags, Ints, Longs
from stackweave.compact.routing import CompactRouting
from stackweave.compact.tables import Tables, known
from stackweave.paths.jit import kernel


class Blocks(NamedTuple):
    """`node[i]` sends the 2 ** `bits[i]` labels from `label[i]` on over `arc[i]`, with one masked rule."""

    node: Ints
    label: Ints
    bits: Ints
    arc: Ints


@dataclass(frozen=True, eq=False)
class Encoding:
    """How one domain's tables become rules.

    `label` is each node's label, and `blocks` are the signposts. A node's `default` arc, the one that most
    colours take, is one rule, and each colour marked in `exceptions[c, u]` is another. An exception with no
    arc drops the unknown addresses of the node's own colour.

    A manager may send a packet back over the link that it came by, which OpenFlow does only when told so.
    Each arc in `turns` therefore costs two more rules. No other entry ever turns a packet back.
    """

    tables: Tables
    label: Ints
    blocks: Blocks
    default: Ints
    exceptions: Flags
    turns: Flags

    @property
    def rules(self) -> Longs:
        """How many rules each node holds for the scheme, without the edge's."""
        tables, domain = self.tables, self.tables.domain
        holders = (tables.directory.node, tables.approaches.node, self.blocks.node)
        count: Longs = (
            known(tables.trees, tables.direct, domain.addresses)
            + sum(np.bincount(nodes, minlength=domain.size) for nodes in holders)
            + (self.default != NONE)
            + self.exceptions.sum(axis=0)
            + 2 * np.bincount(domain.tail[self.turns], minlength=domain.size)
        )
        return count


def rule_counts(routing: CompactRouting) -> Longs:
    """How many rules the scheme puts in each of the network's switches."""
    return routing.by_switch(encode(part).rules for part in routing.parts)


def encode(tables: Tables) -> Encoding:
    domain, graph, signposts = tables.domain, tables.domain.graph, tables.signposts
    # Nodes with no address get no label, so that they do not break up a subtree's run of labels.
    labelled = tables.label_order[domain.addresses[tables.label_order] > 0]
    label = np.full(domain.size, NONE, np.int32)
    label[labelled] = np.arange(len(labelled))
    labels = label[signposts.keys()]
    order = np.lexsort((labels, signposts.node))
    nodes, labels, arcs = signposts.node[order], labels[order], signposts.arc[order]
    bits = _block_sizes(labels, arcs)
    blocks = Blocks(*(column[bits != NONE] for column in (nodes, labels, bits, arcs)))

    uses = np.bincount(tables.to_manager[tables.to_manager != NONE], minlength=len(graph.head))
    used = np.flatnonzero(uses)
    used = used[np.lexsort((-uses[used], domain.tail[used]))]
    holders, favourite = np.unique(domain.tail[used], return_index=True)
    default = np.full(domain.size, NONE, np.int32)
    default[holders] = used[favourite]

    sent = np.flatnonzero(np.bincount(tables.directory.arc, minlength=len(graph.head)))
    turns = np.zeros(len(graph.head), np.bool_)
    turns[sent] = tables.to_manager[tables.colour[domain.tail[sent]], graph.head[sent]] == graph.back[sent]
    return Encoding(tables, label, blocks, default, tables.to_manager != default, turns)


@kernel
def _block_sizes(labels: Ints, arcs: Ints) -> Ints:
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
            size += 1
        bits[at] = size
        at += 1 << size
    return bits
