"""Groups a plan's steps into batches whose rules differ only in their numbers."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from stackweave.flows.planning.plan import BACKUP_TURNS, TURNS, Plan
from stackweave.flows.planning.records import Records
from stackweave.flows.planning.segments import ORDINARY
from stackweave.flows.writing.draft import Batch, Draft
from stackweave.flows.writing.labelling import Labelling
from stackweave.flows.writing.receivers import Receivers
from stackweave.flows.writing.writer import Label, Move, Step
from stackweave.paths.graph import NONE, group
from stackweave.paths.keys import Keys, mix
from stackweave.paths.wide_ints import Indices


class Batches:
    """`low` is the lower word of each label's number."""

    def __init__(self, plan: Plan, receivers: Receivers, low: Indices, labelling: Labelling) -> None:
        self._steps, self._receivers, self._low, self._high = plan.steps, receivers, low, labelling.high
        self._tag = labelling.tag
        topology, labels = plan.steps.topology, plan.steps.labels
        graph, every = topology.graph, np.arange(len(low))
        self._steered = labels.next_segment(every)[0] != ORDINARY
        site = np.full(labels.kinds.ends, NONE)
        site[[labels.kinds.arcs + graph.sinks[each] for each in plan.sites]] = np.arange(len(plan.sites))
        self._site = site[labels.lists.last[labels.segments[every]] % labels.kinds.ends]
        self._label_key = mix(labels.key[every], low, self._tag)
        self._label_form = mix(
            labels.stack[every], labels.depth[every], self._steered, self._site == NONE, self._tag != 0
        )
        forms = mix(graph.protocol[graph.tail], graph.protocol[graph.head], graph.kind, topology.link == NONE)
        self._arc_form, self._arc_key = (np.append(keys, np.uint64(0)) for keys in (forms, topology.arc_key))

    def switches(self, steps: Indices) -> Indices:
        return self._steps.topology.switch[self._steps.state[steps]]

    def keys(self, steps: Indices) -> Keys:
        """A key for each step, which stays the same between plans if the step's rules do."""
        return self._with_siblings(steps, self._key)

    def each(self, draft: Draft, steps: Indices, flags: Indices) -> Iterator[tuple[Step, Indices]]:
        """Yield each batch, with the positions of its steps.

        Steps share a batch only if their `flags` are equal.
        """
        own = self._steps
        forms, first = Records().intern(mix(self._with_siblings(steps, self._form), flags))
        offsets, order = group(forms, len(first))
        for form in range(len(first)):
            positions = order[offsets[form] : offsets[form + 1]]
            alike, labels = steps[positions], own.label[steps[positions]]
            moves, about = self._with_siblings(alike, self._move), own.labels.key[labels]
            batch = Batch(draft, self.switches(alike), own.key[alike], moves, about, self._site[labels])
            step, *others = (
                self._specimen(batch, each, flags.item(positions[0])) for _, each in own.siblings(alike)
            )
            yield replace(step, siblings=tuple(others)), positions

    def _with_siblings(self, steps: Indices, keys_of: Callable[[Indices], Keys]) -> Keys:
        keys = keys_of(steps)
        for at, siblings in islice(self._steps.siblings(steps), 1, None):
            keys[at] = mix(keys[at], keys_of(siblings))
        return keys

    def _move(self, steps: Indices) -> Keys:
        return self._chain(self._arc_key[self._steps.arc[steps]], self._steps.top[steps], self._label_key)

    def _key(self, steps: Indices) -> Keys:
        own = self._steps
        backup = self._chain(self._arc_key[own.backup_arc[steps]], own.backup_top[steps], self._label_key)
        return mix(self._move(steps), self._label_key[own.label[steps]], backup)

    def _form(self, steps: Indices) -> Keys:
        own, labels = self._steps, self._steps.label[steps]
        move, backup = (
            self._chain(self._arc_form[arcs[steps]], tops[steps], self._label_form, labels)
            for arcs, tops in ((own.arc, own.top), (own.backup_arc, own.backup_top))
        )
        return mix(self._label_form[labels], move, backup)

    def _chain(self, keys: Keys, tops: Indices, by_label: Keys, arrived: Indices | None = None) -> Keys:
        """Hash into each key its labels from the top down, and whether each is the label that `arrived`."""
        handovers, at = self._steps.handovers, np.flatnonzero(tops != NONE)
        tops = tops[at]
        while len(at):
            labels = handovers.label[tops]
            keys[at] = mix(
                keys[at], by_label[labels] if arrived is None else by_label[labels] + (labels == arrived[at])
            )
            tops = handovers.beneath[tops]
            at, tops = at[tops != NONE], tops[tops != NONE]
        return keys

    def _specimen(self, batch: Batch, steps: Indices, flags: int) -> Step:
        own, topology, labels = self._steps, self._steps.topology, self._steps.labels
        arrived = own.label[steps]

        def label(numbers: Indices) -> Label:
            one = numbers.item(0)
            number = batch.value(self._low[numbers], self._high.item(one), labels.key[numbers])
            stack = labels.stack_of(labels.stack.item(one))[0]
            tag = batch.value(self._tag[numbers]) if self._tag[one] else None
            return Label(number, stack, labels.depth.item(one), self._steered.item(one), tag)

        def move(arcs: Indices, tops: Indices) -> Move:
            left = []
            while tops[0] != NONE:
                numbers = own.handovers.label[tops]
                left.append(present if numbers[0] == arrived[0] else label(numbers))
                tops = own.handovers.beneath[tops]
            port = None if topology.link[arcs[0]] == NONE else batch.value(topology.out_port[arcs])
            return Move(
                topology.graph.functions[topology.graph.function[arcs[0]]], tuple(reversed(left)), port
            )

        present = label(arrived)
        usual = move(own.arc[steps], own.top[steps])
        backup = (
            None if own.backup_arc[steps[0]] == NONE else move(own.backup_arc[steps], own.backup_top[steps])
        )
        ports = (TURNS, usual.port), (BACKUP_TURNS, backup.port if backup else None)
        turns = tuple(port for bit, port in ports if flags & bit and port is not None)
        return Step(batch, self._receivers, present, usual, backup, turns)
