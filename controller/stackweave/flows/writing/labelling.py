"""A number for each label of a plan."""

import hashlib
from collections.abc import Mapping

import numpy as np

from stackweave.flows.labels import SidKind
from stackweave.flows.planning.numbering import Claims, Numbers
from stackweave.flows.planning.plan import Plan
from stackweave.flows.planning.records import Records
from stackweave.flows.planning.segments import ORDINARY, STEERED, Labels
from stackweave.flows.rows import LOW
from stackweave.flows.writing.writer import TAGS, LabelKind, Writer
from stackweave.paths.graph import NONE, group
from stackweave.paths.keys import Keys, mix
from stackweave.paths.wide_ints import Indices

KINDS = tuple(SidKind)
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
    """A label's number is a hash of its meaning, and need only be unique on its switches.

    Where two such hashes collide, the label whose link or node comes first in the file keeps its number.
    With an SRGB, the label toward a switch is its node SID instead.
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
        """The labels that packets carry, in the order of their links and nodes in the file."""
        self._keys, self._count = labels.key[self.labels], labels.count
        worth_keeping = earlier is not None and earlier._hashes.count < 3 * len(chosen) + _IDLE_HASHES
        self._hashes: _Hashes = earlier._hashes if earlier and worth_keeping else _Hashes()

        protocols = steps.topology.protocols
        outermost = labels.stacks.first[labels.stack[self.labels]]
        steered = labels.next_segment(self.labels)[0] != ORDINARY
        nodes = _node_of(plan, self.labels)
        self.kind = np.zeros(labels.count, np.int64)
        """Each label's kind, as an index into KINDS."""
        self.kind[self.labels] = _kinds(plan, self.labels, nodes)
        kinds = 16 * outermost + 4 * self.kind[self.labels] + 2 * steered + (ages < len(steps.topology.names))
        ranges = np.zeros((16 * len(protocols), 3), np.uint64)
        for kind in np.unique(kinds).tolist():
            wanted = LabelKind(protocols[kind >> 4], bool(kind & 2), bool(kind & 1), KINDS[kind >> 2 & 3])
            numbers = writer.numbers_for(wanted)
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
        wishes = np.full(len(chosen), NONE)
        self.tag = np.zeros(labels.count, np.int64)
        """Each label's tag, or 0. It tells a policy's or a spread flow's label from others with the same number."""
        if writer.node_sids:
            manners = labels.next_segment(self.labels)[0]
            tags = (labels.kinds.manner_key[manners] % np.uint64(TAGS - 1)).astype(np.int64) + 1
            self.tag[self.labels] = tags = tags * (manners > STEERED)
            wishing = _with_node_sids(plan, self.labels, nodes)
            sids = np.array([writer.node_sids[name] for name in steps.topology.names])
            wishes[wishing] = sids[nodes[wishing]]
            # Rules match the tag and the bottom-of-stack bit too.
            scopes = (2 * tags + (labels.depth[self.labels] > 1)) * (wishes != NONE)
            apart = np.repeat(scopes, np.diff(offsets))
            places = np.where(apart != 0, mix(places, apart), places)
        self._claims = Claims(offsets, places, wishes, hashes, start, size)

    def numbers(self, spare: Mapping[int, int]) -> Indices:
        """Each label's number.

        A label whose key is in `spare` gets an alternative number, chosen by its count there.
        """
        numbers = np.zeros(self._count, np.int64)
        numbers[self.labels] = Numbers(len(self._claims.places) << bool(spare)).grant(
            self._claims, self._keys, spare
        )
        return numbers


def _node_of(plan: Plan, chosen: Indices) -> Indices:
    """The switch that each label leads to, if it stands for one node segment; and otherwise NONE."""
    labels, topology = plan.steps.labels, plan.steps.topology
    kinds, lists = labels.kinds, labels.segments[chosen]
    segments, ends = labels.lists.first[lists], labels.lists.first[lists] % kinds.ends
    nodes = np.where(ends >= kinds.arcs, topology.switch[kinds.target[ends]], NONE)
    if waypoints := [segment for start in plan.policies for segment, _ in start.nodes]:
        at = np.flatnonzero(np.isin(segments, waypoints) & (ends < kinds.arcs))
        nodes[at] = topology.switch[topology.graph.head[ends[at]]]
    return np.where(labels.lists.length[lists] == 1, nodes, NONE)


def _kinds(plan: Plan, chosen: Indices, nodes: Indices) -> Indices:
    labels, rise = plan.steps.labels, plan.steps.topology.graph.rise
    ends = labels.next_segment(chosen)[1]
    cases = {
        SidKind.BINDING: labels.lists.length[labels.segments[chosen]] > 1,
        SidKind.NODE: nodes != NONE,
        SidKind.TUNNEL: rise[ends * (ends < len(rise))] < 0,
    }
    return np.select(list(cases.values()), list(map(KINDS.index, cases)), KINDS.index(SidKind.ADJACENCY))


def _with_node_sids(plan: Plan, chosen: Indices, nodes: Indices) -> Indices:
    """The positions of the labels that get a node SID: one for each switch, tag and bottom-of-stack bit.

    That is the label of packets in the protocol that they arrive in. IPv4 goes first, and then IPv6.
    """
    labels, graph = plan.steps.labels, plan.steps.topology.graph
    manners, ends = labels.next_segment(chosen)
    protocols = labels.stacks.first[labels.stack[chosen]]
    arriving = graph.protocol[np.append(graph.head, np.arange(graph.size))[ends]]
    at = np.flatnonzero((nodes != NONE) & (manners != STEERED) & (protocols == arriving))
    names = plan.steps.topology.protocols
    preferred = sorted(names, key=lambda name: (name not in ("ipv4", "ipv6"), name))
    preference = np.array(list(map(preferred.index, names)))[protocols[at]]
    at = at[np.lexsort((labels.key[chosen[at]], labels.depth[chosen[at]], preference))]
    return at[np.unique(mix(manners[at], nodes[at], labels.depth[chosen[at]] > 1), return_index=True)[1]]
