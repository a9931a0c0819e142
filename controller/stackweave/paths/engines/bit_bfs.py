"""Distances when every arc weighs the same: a breadth-first search from 512 sources at once.

A row then needs only one bit per source instead of one word, so a cache line serves eight blocks.
"""

from typing import Any

import numpy as np

from stackweave.paths.graph import Arcs
from stackweave.paths.jit import helper, kernel, spread
from stackweave.paths.weights import Scale
from stackweave.paths.wide_ints import LANES, Indices, Words, merge, pack, prefetch, stamp, uninitialised

BLOCKS = 8
_AHEAD = 48
"""How many steps ahead rows are prefetched. A large network's rows do not fit in the cache."""


def applies(scale: Scale) -> bool:
    """Whether this search suits the weights. Above 16 bits, paths are too long for one round per hop."""
    return not scale.hop_bits and scale.bits <= 16


def fill(arcs: Arcs, sources: Indices, panels: Words, kept: int, scale: Scale) -> None:
    """Put the distances from each block of `sources` to the first `kept` rows in its panel."""
    jobs, rows = range(0, len(panels), BLOCKS), len(arcs.offsets) - 1
    ends = np.zeros((2, len(arcs.other) + _AHEAD), np.uint32)
    ends[:, :-_AHEAD] = np.arange(rows).repeat(np.diff(arcs.offsets)), arcs.other

    def work(first: int, step: int) -> int:
        bits, chosen = uninitialised(2 * rows * BLOCKS, np.dtype(np.uint64)), np.zeros_like(ends)
        farthest = 0
        for job in jobs[first::step]:
            part, own = panels[job : job + BLOCKS], sources[job * LANES : (job + BLOCKS) * LANES]
            part.fill(scale.infinity)
            bits.fill(0)
            farthest = max(
                farthest, _search(arcs.offsets, ends, chosen, own, part, kept, *bits.reshape(2, -1))
            )
        return farthest

    scale.check(pack([min(max(spread(work, len(jobs))), scale.infinity)], scale.bits))


@kernel
def _search(
    offsets: Indices,
    ends: Any,
    chosen: Any,
    sources: Indices,
    panels: Words,
    kept: int,
    known: Any,
    heard: Any,
) -> int:
    """Search one hop further each round, from the rows that changed. Returns the largest distance written.

    `ends` holds the arcs' tails and heads. `chosen` is scratch space for the arcs of one round.
    """
    rows, size = len(offsets) - 1, panels.shape[1]
    told, speakers = np.zeros(rows, np.bool_), np.zeros(rows + _AHEAD, np.uint32)
    for column in range(len(sources)):
        heard[sources[column] * BLOCKS + column // LANES] |= np.uint64(1) << np.uint64(column % LANES)
        told[sources[column]] = True
    distance, farthest, count = 0, 0, 1
    while count:
        listeners = count = 0
        for row in range(rows):
            speakers[np.uint64(listeners)] = row
            listeners += told[np.uint64(row)]
        for number in range(listeners):
            row, later = speakers[np.uint64(number)], speakers[np.uint64(number + _AHEAD // 2)]
            prefetch(known, later * BLOCKS)
            prefetch(heard, later * BLOCKS)
            if row < kept:
                for block in range(len(panels)):
                    at = np.uint64(row * BLOCKS + block)
                    stamp(panels, block * size + row * LANES, heard[at] & ~known[at], distance)
            speakers[np.uint64(count)] = row
            count += merge(known, row * BLOCKS, heard, row * BLOCKS)
        if count and speakers[0] < kept:
            farthest = distance
        # With this many changed rows, following every arc is faster than selecting some.
        dense = 2 * count > rows
        told[:] = dense
        arcs = offsets[rows] if dense else _choose(offsets, ends[1], speakers[:count], chosen, told)
        _pass_on(ends if dense else chosen, arcs, known, heard)
        distance += 1
    return farthest


@helper
def _choose(offsets: Indices, heads: Any, speakers: Any, chosen: Any, told: Any) -> int:
    count = 0
    for tail in speakers:
        for arc in range(np.uint64(offsets[tail]), np.uint64(offsets[tail + np.uint32(1)])):
            chosen[0, np.uint64(count)], chosen[1, np.uint64(count)] = tail, heads[arc]
            told[heads[arc]] = True
            count += 1
    return count


@helper
def _pass_on(ends: Any, arcs: int, known: Any, heard: Any) -> None:
    for arc in range(np.uint64(arcs)):
        prefetch(known, ends[0, arc + np.uint64(_AHEAD)] * BLOCKS)
        prefetch(heard, ends[1, arc + np.uint64(_AHEAD)] * BLOCKS)
        merge(heard, ends[1, arc] * BLOCKS, known, ends[0, arc] * BLOCKS)
