"""Distances when every arc weighs the same: a breadth-first search from 512 destinations at once.

A row then needs one bit for each destination, not one word, so a cache line serves eight blocks.
"""

from typing import Any

import numpy as np

from stackweave.paths.graph import Arcs
from stackweave.paths.jit import kernel, spread
from stackweave.paths.weights import Scale
from stackweave.paths.wide_ints import LANES, Indices, Words, blocks, merge, pack, stamp, uninitialised

BLOCKS = 8


def applies(scale: Scale) -> bool:
    """Wider words mean paths so long that a round for each hop would be slow."""
    return not scale.hop_bits and scale.bits <= 16


def fill(inward: Arcs, targets: Indices, table: Words, scale: Scale) -> None:
    """Put the distances to `targets` in `table`, whose blocks hold only the first rows of the graph."""
    panels = table.reshape(blocks(len(targets)), -1)
    jobs = range(0, len(panels), BLOCKS)

    def work(first: int, step: int) -> int:
        bits = uninitialised(3 * (len(inward.offsets) - 1) * BLOCKS, np.dtype(np.uint64))
        farthest = 0
        for job in jobs[first::step]:
            part, own = panels[job : job + BLOCKS], targets[job * LANES : (job + BLOCKS) * LANES]
            part.fill(scale.infinity)
            bits.fill(0)
            farthest = max(farthest, _search(inward, own, part, *bits.reshape(3, -1)))
        return farthest

    scale.check(pack([min(max(spread(work, len(jobs))), scale.infinity)], scale.bits))


@kernel
def _search(inward: Arcs, targets: Indices, panels: Words, known: Any, news: Any, heard: Any) -> int:
    """Each round, the rows with news pass it on. Gives the greatest distance that was written."""
    offsets, tails = inward.offsets, inward.other
    rows, kept, width = len(offsets) - 1, panels.shape[1] // LANES, np.uint64(BLOCKS)
    told, speakers = np.zeros(rows, np.bool_), np.empty(rows + 1, np.uint32)
    for column in range(len(targets)):
        heard[targets[column] * BLOCKS + column // LANES] |= np.uint64(1) << np.uint64(column % LANES)
        told[targets[column]] = True
    distance, farthest, count = 0, 0, 1
    while count:
        listeners = count = 0
        for row in range(rows):
            speakers[np.uint64(listeners)] = row
            listeners += told[row]
        told[:] = False
        for number in range(listeners):
            row, anything = speakers[number], np.uint64(0)
            for word in range(width):
                at = np.uint64(row) * width + word
                fresh = heard[at] & ~known[at]
                news[at], known[at], anything = fresh, known[at] | fresh, anything | fresh
            speakers[np.uint64(count)] = row
            count += anything != 0
            if row < kept and anything:
                farthest = distance
                for block in range(len(panels)):
                    stamp(panels, (block * kept + row) * LANES, news[row * BLOCKS + block], distance)
        for number in range(count):
            head = np.uint64(speakers[number])
            for arc in range(np.uint64(offsets[head]), np.uint64(offsets[head + np.uint64(1)])):
                told[tails[arc]] = True
                merge(heard, tails[arc] * BLOCKS, news, speakers[number] * BLOCKS)
        distance += 1
    return farthest
