"""A number for each label of a plan."""

import hashlib
from collections.abc import Mapping

import numpy as np

from stackweave.flows.planning.numbering import Claims, Numbers
from stackweave.flows.planning.plan import Plan
from stackweave.flows.planning.records import Records
from stackweave.flows.planning.segments import ORDINARY, Labels
from stackweave.flows.rows import LOW
from stackweave.flows.writing.writer import LabelKind, Writer
from stackweave.paths.graph import NONE, group
from stackweave.paths.keys import Keys
from stackweave.paths.wide_ints import Indices

_IDLE_HASHES = 10_000


class _Hashes(Records):
    """The hash of each label's meaning, kept from plan to plan."""

    hash: Indices

    def of(self, labels: Labels, chosen: Indices) -> Keys:
        records, new = self.intern(labels.key[chosen])
        texts = (labels.meaning(label).encode() for label in chosen[new].tolist())
        digests = b"".join(hashlib.blake2b(text, digest_size=8).digest() for text in texts)
        self.hash[records[new]] = np.frombuffer(digests, ">i8")
        return self.hash[records].view(np.uint64)


class Labelling:
    """A label's number is a hash of its meaning, and need differ only from those of others on its switches.

    Where two such hashes collide, the label whose link or node comes first in the file keeps its number.
    """

    def __init__(self, plan: Plan, writer: Writer, earlier: "Labelling | None") -> None:
        steps, labels, handovers = plan.steps, plan.steps.labels, plan.steps.handovers
        used = np.zeros(labels.count, bool)
        used[steps.label[plan.transit]] = True
        left = np.concatenate([steps.top[plan.live], steps.backup_top[plan.live]])
        while len(left := left[left != NONE]):
            used[handovers.label[left]] = True
            left = handovers.beneath[left]
        chosen = np.flatnonzero(used)
        ages = labels.ages(chosen)
        order = np.lexsort((labels.key[chosen], ages))
        self.labels, ages = chosen[order], ages[order]
        """All that packets carry, oldest first."""
        self._keys, self._count = labels.key[self.labels], labels.count
        worth_keeping = earlier is not None and earlier._hashes.count < 3 * len(chosen) + _IDLE_HASHES
        self._hashes: _Hashes = earlier._hashes if earlier and worth_keeping else _Hashes()

        protocols = steps.topology.protocols
        outermost = labels.stacks.first[labels.stack[self.labels]]
        steered = labels.next_segment(self.labels)[0] != ORDINARY
        kinds = 4 * outermost + 2 * steered + (ages < len(steps.topology.names))
        ranges = np.zeros((4 * len(protocols), 3), np.uint64)
        for kind in np.unique(kinds).tolist():
            numbers = writer.numbers_for(LabelKind(protocols[kind >> 2], bool(kind & 2), bool(kind & 1)))
            ranges[kind] = numbers.start & LOW, numbers.stop - numbers.start, numbers.start >> 64
        self.high: Keys = np.zeros(labels.count, np.uint64)
        """The upper word of each label's number, where that is an IPv6 address."""
        self.high[self.labels] = ranges[kinds, 2]

        rank = np.zeros(labels.count, np.int64)
        rank[self.labels] = np.arange(len(chosen))
        offsets, seen = group(rank[steps.label[plan.transit]], len(chosen))
        places = steps.topology.switch_key[steps.topology.switch[steps.state[plan.transit[seen]]]]
        start, size = (ranges[kinds, column].astype(np.int64) for column in (0, 1))
        hashes = self._hashes.of(labels, self.labels)
        self._claims = Claims(offsets, places, np.full(len(chosen), NONE), hashes, start, size)

    def numbers(self, spare: Mapping[int, int]) -> Indices:
        """By label. One whose key is in `spare` gets another number, which differs with its count there."""
        numbers = np.zeros(self._count, np.int64)
        numbers[self.labels] = Numbers(len(self._claims.places) << bool(spare)).grant(
            self._claims, self._keys, spare
        )
        return numbers
