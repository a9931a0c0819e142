"""A plan's steps as rules. A step that one rule cannot finish goes on in others, in later tables."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from stackweave.flows.edge import GATEWAY_MAC, ORDINARY
from stackweave.flows.hashing import hashed
from stackweave.flows.packet import GRE
from stackweave.flows.planning.numbering import number_labels
from stackweave.flows.planning.planner import Plan
from stackweave.flows.planning.segments import Label, Move, Step
from stackweave.flows.rules import (
    GROUP_IDS,
    IN_PORT,
    LOCAL,
    Action,
    Bucket,
    DecMplsTtl,
    DecTtl,
    Group,
    Key,
    Output,
    Resubmit,
    Role,
    Rule,
    SetField,
    ToGroup,
    match,
)
from stackweave.flows.wires.native import fixtures
from stackweave.flows.wires.native.layers import ETH_TYPES, IP_VERSIONS, Layer, labels_in_a_row, layers
from stackweave.flows.wires.native.operations import (
    FIELDS,
    NUMBERS,
    Pause,
    entering,
    label_field,
    put_on,
    recognising,
    take_off,
)
from stackweave.flows.wires.native.services import (
    LINK_MAC,
    STAGING_BITS,
    TICKETS,
    TRANSLATOR_MAC,
    TRANSLATOR_PORT,
    Services,
    embedded,
)
from stackweave.network.addressing import Attachment

_STEERED = range(0x06_53_00_00_00_00, 0x06_54_00_00_00_00)
"""Steered labels ride in the link's source MAC. Its destination may be an `ethernet` layer's label."""
_MARKS = range(1, 1 << 32)
_TO_TRANSLATOR = SetField("eth_dst", TRANSLATOR_MAC), Output(TRANSLATOR_PORT)

Actions = tuple[Action, ...]


@dataclass(frozen=True, slots=True)
class _Translation:
    """The host's own packet passes through the translator, and comes back with nothing but its addresses."""

    before: Layer
    after: Layer


_Job = Sequence[Action | Pause | _Translation]


def _steered(label: Label) -> bool:
    return label.segments[-1].steered


def _numbers_for(label: Label) -> range:
    return _STEERED if _steered(label) else NUMBERS[label.stack[-1]][1:]


class _Numbering:
    """Numbers by meaning. What a number means never changes, so rules can move to a new one with no loss."""

    def __init__(self, numbers: range) -> None:
        self._numbers = numbers
        self._known: dict[tuple[str, object], int] = {}
        self._taken: dict[str, set[int]] = defaultdict(set)

    def __call__(self, switch: str, meaning: object) -> int:
        if (number := self._known.get((switch, meaning))) is None:
            number = self._known[switch, meaning] = hashed(repr(meaning), self._numbers, self._taken[switch])
            self._taken[switch].add(number)
        return number


class Writer:
    """Collects in `rules` and `groups` whatever the actions that it gives out depend on."""

    def __init__(self, planned: Plan, services: Services) -> None:
        self.rules: dict[str, dict[Key, Rule]] = defaultdict(dict)
        self.groups: dict[str, dict[int, Group]] = defaultdict(dict)
        self._plan, self._services = planned, services
        self._row = labels_in_a_row(planned.routes.network)
        self._labels = number_labels(planned, _numbers_for)
        self._mark, self._group = _Numbering(_MARKS), _Numbering(GROUP_IDS)
        self._ticket = _Numbering(range(1, TICKETS.num_addresses - 1))
        self._staged = {version: _Numbering(range(1, 1 << bits)) for version, bits in STAGING_BITS.items()}
        for switch in planned.wiring.dpids:
            stale = match(eth_src=(_STEERED.start, 2**48 - len(_STEERED)))
            self._add(switch, Rule(Role.TRANSIT, ORDINARY + 50, stale, note="unknown steered label"))
            self._add(switch, Rule(Role.TRANSIT, 0, note="unknown destination"))
            if switch in services.tunnelling:
                self._add(switch, *fixtures.tunnel_rules(services, switch))
        for switch in services.translators:
            self._add(switch, *fixtures.translator_rules())

    def first(self, bare: Rule, step: Step) -> Rule:
        """An ingress rule with its actions."""
        return self._completed(
            bare, step, self._leave(step, layers(step.label.stack, self._row)[:1], None, True)
        )

    def transit(self, step: Step) -> None:
        label, before = step.label, layers(step.label.stack, self._row)
        top, priority = before[-1], ORDINARY
        fields = recognising(top)
        if len(before) > 1 and top.protocol in IP_VERSIONS:
            fields["ip_proto"] = GRE  # Anything else would end in the exit's own IP stack.
        if _steered(label):
            names, priority = [("eth_src", self._labels[label])], 2 * ORDINARY
        elif len(before) > 1:
            names = [label_field(top.protocol, self._labels[label])]
        else:
            names = [(FIELDS[top.protocol], self._address(host, top)) for host in self._receivers(label)]
        # A switch drops what is sent to the port that it came from, unless that is called IN_PORT.
        turns = sorted(step.arrivals & {step.move.port, step.backup.port if step.backup else None})
        usual = self._leave(step, before, None, False)
        for turn in (None, *turns):
            actions = usual if turn is None else self._leave(step, before, turn, False)
            for field, value in names if turn is None or actions != usual else ():
                bound = match(in_port=turn, **fields | {field: value})
                bare = Rule(Role.TRANSIT, priority + bool(turn), bound, note=f"{label}: {step.move.function}")
                self._add(step.switch, self._completed(bare, step, actions))

    def _completed(self, bare: Rule, step: Step, actions: Actions) -> Rule:
        # The odd stages are for rules that finish a step and change in place.
        if actions[-1] == Resubmit(Role.DELIVER):
            return replace(bare, actions=actions[:-1], goto=Role.DELIVER, stage=2 * step.stage)
        return replace(bare, actions=actions, stage=2 * step.stage)

    def _add(self, switch: str, *rules: Rule) -> None:
        for rule in rules:
            self.rules[switch].setdefault(rule.key, rule)

    def _receivers(self, label: Label) -> Sequence[Attachment]:
        """A backup for a tunnel does not know whom its packets are for."""
        site = label.segments[0].site
        return self._plan.sites[site] if site else list(self._plan.wiring.hosts.values())

    def _address(self, host: Attachment, layer: Layer) -> int:
        return int(self._services.address(host.address.ip, IP_VERSIONS[layer.protocol]))

    def _leave(self, step: Step, before: tuple[Layer, ...], turn: int | None, from_host: bool) -> Actions:
        def actions(move: Move) -> Actions:
            job = list(self._job(step, move, before, turn, from_host))
            return self._chain(step, job, move is step.move and not _steered(step.label))

        move, backup = step.move, step.backup
        if backup is None or move.port is None or backup.port is None:
            return actions(move)
        # A bucket is an action set, too weak for most functions. So it only chooses the rule that does the work.
        buckets = tuple(
            Bucket(port, self._resuming(step, Pause(before[-1]), actions(each)))
            for port, each in ((move.port, move), (backup.port, backup))
        )
        number = self._group(step.switch, buckets)
        self.groups[step.switch][number] = Group(number, buckets)
        return (ToGroup(number),)

    def _job(
        self, step: Step, move: Move, before: tuple[Layer, ...], turn: int | None, from_host: bool
    ) -> Iterator[Action | Pause | _Translation]:
        stack = move.function.apply(step.label.stack)
        assert stack, "the plan applies a function that does not fit"
        after = layers(stack, self._row)[: 1 if move.port is None else None]
        shared = sum(old == new for old, new in zip(before, after, strict=False))
        if not shared:
            yield _Translation(before[0], after[0])
            shared, turn = 1, None
        elif shared == len(before) and move.port is not None:
            yield from self._aging(before[-1], step.label)

        for height in reversed(range(shared, len(before))):
            yield from take_off(before[height], before[height - 1], self._services, step.switch)
        if move.port is None:
            yield Resubmit(Role.DELIVER)
            return
        own = {
            len(layers(each.stack, self._row)): self._labels[each] for each in move.top if not _steered(each)
        }
        for height, layer in enumerate(after[shared:], shared + 1):
            yield from put_on(layer, own.get(height, NUMBERS[layer.protocol][0]))

        steering = next((self._labels[each] for each in move.top if _steered(each)), None)
        if steering or from_host or before != after or _steered(step.label):
            yield SetField("eth_src", steering or GATEWAY_MAC)
        if (from_host or before != after) and not after[-1].named:
            yield SetField("eth_dst", LINK_MAC)
        # A packet that has been through a tunnel port no longer counts as coming from its link.
        tunnelled = any(layer.protocol in IP_VERSIONS for layer in before[shared:] + after[shared:])
        yield Output(IN_PORT if move.port == turn and not tunnelled else move.port)

    def _aging(self, top: Layer, label: Label) -> Actions:
        if top.protocol in ETH_TYPES:
            return (DecTtl(),)
        # Open vSwitch caches a rewritten label whole, so a rule that does not match the label must not touch it.
        return (DecMplsTtl(),) if top.protocol == "mpls" and not _steered(label) else ()

    def _chain(self, step: Step, job: _Job, routed: bool) -> Actions:
        """The first rule's actions, having added the later rules. A `routed` job is the usual one for its hosts."""
        actions: list[Action] = []
        for position, item in enumerate(job):
            if isinstance(item, Pause | _Translation):
                rest = self._chain(step, job[position + 1 :], routed)
                if isinstance(item, Pause):
                    return *actions, *self._resuming(step, item, rest)
                return *actions, *(self._translating if routed else self._ticketing)(step, item, rest)
            actions.append(item)
        return tuple(actions)

    def _resuming(self, step: Step, pause: Pause, rest: Actions) -> Actions:
        """Nothing reaches the rule before its users are installed, so it has the first stage."""
        switch, fields = step.switch, recognising(pause.layer)
        meaning = match(**fields), rest
        if pause.port is None:
            fields["metadata"] = mark = self._mark(switch, meaning)
            onward: Actions = SetField("metadata", mark), Resubmit(Role.RESUME)
        else:
            # A tunnel port clears all registers. Only the outer addresses last.
            nowhere, ip = int(self._services.staging(switch, pause.version)[0]), f"ipv{pause.version}"
            address = nowhere + self._staged[pause.version](switch, meaning)
            if pause.port == LOCAL:
                fields |= {"metadata": 0, f"tun_{ip}_src": address}
                onward = SetField(f"{ip}_src", address), Output(LOCAL)
            else:
                fields |= {"metadata": 0, f"{ip}_dst": address}
                onward = tuple(entering(pause.port, pause.version, nowhere, address))
        self._add(switch, Rule(Role.RESUME, ORDINARY, match(**fields), rest, note="the rest of a function"))
        return onward

    def _translating(self, step: Step, change: _Translation, rest: Actions) -> Actions:
        """The destination tells what to do next."""
        for host in self._receivers(step.label):
            rule = self._translated(change.after, self._address(host, change.after), rest, host)
            self._add(step.switch, replace(rule, stage=2 * step.stage - 1))
        return _TO_TRANSLATOR

    def _ticketing(self, step: Step, change: _Translation, rest: Actions) -> Actions:
        """The destination does not tell what to do next, so the packet borrows one that does."""
        switch, before, after = step.switch, change.before, change.after
        mark = self._mark(switch, (change, rest))
        for host in self._receivers(step.label):
            ticket = TICKETS[self._ticket(switch, (mark, int(host.address.ip)))]
            spelt = {"ipv4": int(ticket), "ipv6": int(embedded(ticket))}
            field = FIELDS[before.protocol]
            bound = match(metadata=mark, **recognising(before) | {field: self._address(host, before)})
            lending = SetField(field, spelt[before.protocol]), *_TO_TRANSLATOR
            restoring = SetField(FIELDS[after.protocol], self._address(host, after)), *rest
            self._add(
                switch, Rule(Role.RESUME, ORDINARY, bound, lending, note=f"steered to {host.host.name}")
            )
            self._add(switch, self._translated(after, spelt[after.protocol], restoring, host))
        return SetField("metadata", mark), Resubmit(Role.RESUME)

    def _translated(self, layer: Layer, destination: int, actions: Actions, host: Attachment) -> Rule:
        bound = match(**recognising(layer) | {FIELDS[layer.protocol]: destination})
        return Rule(Role.TRANSLATED, ORDINARY, bound, actions, note=f"translated for {host.host.name}")
