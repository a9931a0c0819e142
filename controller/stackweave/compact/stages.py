"""The order in which a domain's rules are installed: each after every rule that it passes packets to.

Shortest paths come first, then rules that follow a header, then rules that write one, and last the paths to the
managers. Within each kind, a rule's stage rises with the number of rules ahead of it. Old rules are removed in
the opposite order.
"""

from typing import NamedTuple

import numpy as np

from stackweave.compact.arrays import NONE, Ints, Longs, Rows, look_up
from stackweave.compact.folding import Folding

_SPAN = 1 << 20
FIRST, _EXTRAS, _HEADERS, _APPROACHES, _DIRECTORY, _COLOURS, LAST = range(_SPAN, 8 * _SPAN, _SPAN)
"""Tunnels and bypasses have stages below FIRST. The rules that admit hosts' packets have the LAST."""


class Stages(NamedTuple):
    """Each array has the shape of the entries with its name."""

    trees: Longs
    direct: Longs
    extras: Longs
    blocks: Longs
    approaches: Longs
    directory: Longs
    to_manager: Longs
    default: Longs
    to_routers: Longs


def stages_of(folding: Folding) -> Stages:
    tables = folding.tables
    heads = np.append(tables.domain.graph.head, NONE)

    def along(rows: Rows) -> Longs:
        return _depths(_entries_at(rows, rows.keys(), heads[rows.arc]))

    def up(forests: Ints) -> Longs:
        parents = heads[forests]
        flat = np.where(
            parents == NONE, NONE, parents + tables.domain.size * np.arange(len(forests))[:, None]
        )
        return _depths(flat.ravel()).reshape(forests.shape)

    blocks, directory = _by_header(folding, heads)
    return Stages(
        FIRST + up(tables.trees.toward),
        FIRST + along(tables.direct),
        _EXTRAS + along(tables.extras),
        blocks,
        _APPROACHES + along(tables.approaches),
        directory,
        *_by_colour(folding, heads, up(tables.to_manager)),
        _APPROACHES + up(tables.to_routers.toward),
    )


def _by_colour(folding: Folding, heads: Longs, depth: Longs) -> tuple[Longs, Longs]:
    """The stages of the rules for single colours, and of each node's default.

    `depth` has the hops to each colour's manager. A default must wait for every colour that it takes, and so must
    the rules that lead to it.
    """
    beyond = heads[folding.tables.to_manager]
    rows, folded = np.arange(len(beyond))[:, None], ~folding.exceptions
    # Defaults can wait for each other in a ring, each for another colour, so the rounds are limited.
    for _ in range(2 * int(depth.max(initial=0)) + 2):
        default = (depth * folded).max(axis=0)
        later = np.where(beyond == NONE, 0, np.where(folded, default, depth)[rows, beyond] + 1)
        if np.array_equal(later, depth):
            break
        depth = later
    return _COLOURS + depth, _COLOURS + (depth * folded).max(axis=0)


def _by_header(folding: Folding, heads: Longs) -> tuple[Longs, Longs]:
    """The stages of the blocks and of the directory, which in `lo` follow each other in either order."""
    tables, blocks = folding.tables, len(folding.blocks.node)
    signposts, directory, home = tables.signposts, tables.directory, tables.domain.home
    # Each signpost and each directory entry, as its rule, the node that it leads to, and the next node.
    rule = np.concatenate((folding.block_of, blocks + np.arange(len(directory.node))))
    target = np.concatenate((signposts.keys(), home[directory.keys()]))
    beyond = heads[np.concatenate((signposts.arc, directory.arc))]
    posted = _entries_at(signposts, target, beyond)
    late = (posted[len(signposts.node) :] == NONE) & (
        _entries_at(tables.approaches, tables.waypoint, heads[directory.arc]) != NONE
    )
    ahead = np.where(posted == NONE, NONE, np.append(folding.block_of, NONE)[posted])
    if not len(tables.approaches.node):
        # A manager on the path looks the address up again. All the addresses of a node take one route.
        again = _entries_at(directory, np.minimum(tables.domain.first_address[target], len(home) - 1), beyond)
        ahead = np.where((ahead == NONE) & (again != NONE), blocks + again, ahead)
    rule, ahead = rule[ahead != NONE], ahead[ahead != NONE]
    depth = np.zeros(blocks + len(directory.node), np.int64)
    # Blocks of several labels could in principle wait for each other, so the rounds are limited.
    for _ in range(tables.domain.size):
        if not (behind := depth[rule] <= depth[ahead]).any():
            break
        np.maximum.at(depth, rule[behind], depth[ahead[behind]] + 1)
    return _HEADERS + depth[:blocks], np.where(late, _DIRECTORY, _HEADERS + depth[blocks:])


def _entries_at(rows: Rows, keys: Ints | Longs, nodes: Longs) -> Longs:
    """Where each node's entry for its key is, or NONE."""
    return look_up(rows.keys().astype(np.int64) << 32 | rows.node, keys.astype(np.int64) << 32 | nodes)


def _depths(following: Longs) -> Longs:
    """How many items follow each, in chains that end with NONE. Each round doubles the distance covered."""
    depth: Longs = (following != NONE).astype(np.int64)
    following = following.copy()
    for _ in range(len(following).bit_length() + 1):
        if not len(going := np.flatnonzero(following != NONE)):
            return depth
        depth[going] += depth[following[going]]
        following[going] = following[following[going]]
    raise RuntimeError("the scheme's routes form a loop")
