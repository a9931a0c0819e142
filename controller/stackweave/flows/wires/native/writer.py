"""A plan's steps as rules. A step that one rule cannot finish goes on in others, in later tables."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv6Address

from stackweave.flows import edge
from stackweave.flows.choices import Choices
from stackweave.flows.edge import GATEWAY_MAC, ORDINARY, Admission, Destination
from stackweave.flows.packet import GRE
from stackweave.flows.planning.steps import ANY_NUMBER, Carriage
from stackweave.flows.rules import (
    IN_PORT,
    LOCAL,
    Action,
    Condition,
    DecMplsTtl,
    DecTtl,
    Output,
    Resubmit,
    Role,
    Rule,
    SetField,
    in_field_order,
    mac_text,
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
    PREFIX,
    STAGING_BITS,
    TRANSLATOR_MAC,
    TRANSLATOR_PORT,
    Services,
)
from stackweave.flows.writing.draft import NAME, Batch, Value
from stackweave.flows.writing.writer import Actions, Label, LabelKind, Move, Step, Writer
from stackweave.network.addressing import Attachment, Wiring
from stackweave.network.functions import Stack
from stackweave.network.model import Network

_STEERED = range(0x06_53_00_00_00_00, 0x06_54_00_00_00_00)
"""Steered labels go in the link's source MAC, because the destination MAC may hold an `ethernet` layer's label."""
_MARKS = range(1, 1 << 32)
_SAME_CHECKSUM = 0xFFFF
"""Addresses that differ by a multiple of this add the same to a checksum."""
_TO_TRANSLATOR = SetField("eth_dst", TRANSLATOR_MAC), Output(TRANSLATOR_PORT)


@dataclass(frozen=True, slots=True)
class _Translation:
    """The host's own packet passes through the translator, and comes back with nothing but its addresses."""

    before: Layer
    after: Layer


_Job = Sequence[Action | Pause | _Translation]


def _keeps_its_label(stack: Stack) -> bool:
    """Whether the stack is a host's bare IP packet. Its label is its destination, which survives a translation."""
    return len(stack) == 1 and stack[0] in IP_VERSIONS


class NativeWriter(Writer):
    """Each tunnel has its own header, and so its own label. Steered segments share one, which adds no header."""

    def __init__(self, network: Network, wiring: Wiring, services: Services) -> None:
        super().__init__(network, wiring)
        self._services, self._row, self._names = services, labels_in_a_row(network), list(wiring.dpids)
        # A translator's own errors enter the network at its switch.
        inlets = tuple((switch, protocol) for switch in services.translators for protocol in IP_VERSIONS)
        most = (ANY_NUMBER,) * len(network.nodes)
        self.carriage = Carriage(most, False, True, _keeps_its_label, bool(services.translators), inlets)
        self.facts = services, self._row, wiring.hosts

    def numbers_for(self, kind: LabelKind) -> range:
        return _STEERED if kind.steered else NUMBERS[kind.protocol][1:]

    def spell(self, label: Label) -> int | str | None:
        if label.steered or (len(label.stack) > 1 and label.stack[-1] == "ethernet"):
            return mac_text(label.number)
        if len(label.stack) == 1:  # The host's own packet has its destination for a label.
            return None
        address = {"ipv4": IPv4Address, "ipv6": IPv6Address}.get(label.stack[-1])
        return str(address(label.number)) if address else label.number

    def alias(self, destination: Destination, version: int) -> Destination | None:
        own = (IPv6Address if version == 4 else IPv4Address)(destination.address)
        if destination.length != own.max_prefixlen or (alias := self._services.aliases.get(own)) is None:
            return None
        return destination._replace(protocol=f"ipv{version}", address=int(alias), length=alias.max_prefixlen)

    def fixed(self, admit: Callable[[Attachment], Admission], choices: Choices) -> dict[str, list[Rule]]:
        rules = edge.edge_rules(self.wiring, admit, None, Role.TRANSIT, choices)
        stale = match(eth_src=(_STEERED.start, 2**48 - len(_STEERED)))
        unknown = (
            Rule(Role.TRANSIT, ORDINARY + 50, stale, note="unknown steered label"),
            Rule(Role.TRANSIT, 0, note="unknown destination"),
        )
        for switch, own in rules.items():
            own += unknown
            if switch in self._services.tunnelling:
                own += fixtures.tunnel_rules(self._services, switch)
        for switch in self._services.translators:
            rules[switch] += fixtures.translator_rules(self._services)
        return rules

    def ingress(self, step: Step, long: bool) -> tuple[Actions, Role | None]:
        return _ending(self._leave(step, layers(step.label.stack, self._row)[:1], None, True))

    def in_bucket(self, step: Step, actions: Actions) -> Actions:
        return self._resuming(step.batch, Pause(layers(step.label.stack, self._row)[0]), actions)

    def transit(self, step: Step) -> None:
        label, before = step.label, layers(step.label.stack, self._row)
        top, fields = before[-1], recognising(before[-1])
        if len(before) > 1 and top.protocol in IP_VERSIONS:
            fields["ip_proto"] = GRE  # Anything else would end in the exit's own IP stack.
        if label.steered:
            names = [(step.batch, Condition("eth_src", label.number), 2 * ORDINARY)]
        elif len(before) > 1:
            names = [(step.batch, Condition(*label_field(top.protocol, label.number)), ORDINARY)]
        else:
            names = [each[:3] for each in step.receivers.each(step.batch, IP_VERSIONS[top.protocol])]
        # A switch drops a packet sent back out of its input port, unless the action names IN_PORT.
        for turn in (None, *(turn for turn in step.turns if not self._loses_its_port(step, before, turn))):
            actions, goto = _ending(self._leave(step, before, turn, False))
            for batch, name, priority in names:
                others = (each for each in match(in_port=turn, **fields) if each.field != name.field)
                note = f"{NAME}: {step.move.function}"
                batch.add(
                    Rule(
                        Role.TRANSIT,
                        priority + bool(turn),
                        in_field_order(name, *others),
                        actions,
                        None,
                        goto,
                        note,
                    )
                )

    def _loses_its_port(self, step: Step, before: tuple[Layer, ...], port: int) -> bool:
        """Whether a packet that the step sends on this port no longer counts as coming from its link.

        That is so once it has been through a tunnel port or the translator.
        """
        move = step.backup if step.backup and step.backup.port == port else step.move
        after, shared = self._after(step, move, before)
        return any(layer.protocol in IP_VERSIONS for layer in before[shared:] + after[shared:])

    def _after(self, step: Step, move: Move, before: tuple[Layer, ...]) -> tuple[tuple[Layer, ...], int]:
        """The layers after a move, and how many of them it leaves alone."""
        stack = move.function.apply(step.label.stack)
        assert stack, "the plan applies a function that does not fit"
        after = layers(stack, self._row)[: 1 if move.port is None else None]
        return after, sum(old == new for old, new in zip(before, after, strict=False))

    def _leave(self, step: Step, before: tuple[Layer, ...], turn: int | None, from_host: bool) -> Actions:
        def actions(move: Move) -> Actions:
            job = list(self._job(step, move, before, turn, from_host))
            return self._chain(step, job, move is step.move and not step.label.steered)

        move, backup = step.move, step.backup
        if backup is None or move.port is None or backup.port is None:
            return actions(move)
        # A bucket's action set cannot express most functions, so the bucket only selects the rule that does the
        # work.
        usual, other = (
            self._resuming(step.batch, Pause(before[-1]), actions(each)) for each in (move, backup)
        )
        return (step.failover(usual, other),)

    def _job(
        self, step: Step, move: Move, before: tuple[Layer, ...], turn: int | None, from_host: bool
    ) -> Iterator[Action | Pause | _Translation]:
        after, shared = self._after(step, move, before)
        if not shared:
            yield _Translation(before[0], after[0])
            shared = 1
        elif shared == len(before) and move.port is not None:
            yield from self._aging(before[-1], step.label)

        for height in reversed(range(shared, len(before))):
            yield from take_off(
                before[height], before[height - 1], lambda version: self._endpoint(step.batch, version)
            )
        if move.port is None:
            yield Resubmit(Role.DELIVER)
            return
        own = {len(layers(each.stack, self._row)): each.number for each in move.top if not each.steered}
        for height, layer in enumerate(after[shared:], shared + 1):
            yield from put_on(layer, own.get(height, NUMBERS[layer.protocol][0]))

        steering = next((each.number for each in move.top if each.steered), None)
        if steering or from_host or before != after or step.label.steered:
            yield SetField("eth_src", steering or GATEWAY_MAC)
        if (from_host or before != after) and not after[-1].named:
            yield SetField("eth_dst", LINK_MAC)
        yield Output(IN_PORT if move.port == turn else move.port)

    def _endpoint(self, batch: Batch, version: int) -> Value:
        return batch.by_switch(lambda at: int(self._services.endpoint(self._names[at], version)[0]))

    def _aging(self, top: Layer, label: Label) -> Actions:
        if top.protocol in ETH_TYPES:
            return (DecTtl(),)
        # Open vSwitch caches a rewritten label whole, so a rule that does not match the label must not touch it.
        return (DecMplsTtl(),) if top.protocol == "mpls" and not label.steered else ()

    def _chain(self, step: Step, job: _Job, routed: bool) -> Actions:
        """Add the later rules of a job, and return the first rule's actions.

        `routed` means the hosts' ordinary path.
        """
        actions: list[Action] = []
        for position, item in enumerate(job):
            if isinstance(item, Pause | _Translation):
                rest = self._chain(step, job[position + 1 :], routed)
                if isinstance(item, Pause):
                    return *actions, *self._resuming(step.batch, item, rest)
                return *actions, *(self._translating if routed else self._ticketing)(step, item, rest)
            actions.append(item)
        return tuple(actions)

    def _resuming(self, batch: Batch, pause: Pause, rest: Actions) -> Actions:
        fields = recognising(pause.layer)
        meaning = Rule(Role.RESUME, ORDINARY, match(**fields), rest)
        if pause.port is None:
            fields["metadata"] = mark = batch.number(_MARKS, meaning)
            onward: Actions = SetField("metadata", mark), Resubmit(Role.RESUME)
        else:
            # A tunnel port clears all registers. Only the outer addresses survive.
            version, ip = pause.version, f"ipv{pause.version}"
            nowhere = batch.by_switch(lambda at: int(self._services.staging(self._names[at], version)[0]))
            address = batch.number(range(1, 1 << STAGING_BITS[version]), meaning, nowhere)
            if pause.port == LOCAL:
                fields |= {"metadata": 0, f"tun_{ip}_src": address}
                onward = SetField(f"{ip}_src", address), Output(LOCAL)
            else:
                fields |= {"metadata": 0, f"{ip}_dst": address}
                onward = tuple(entering(pause.port, version, nowhere, address))
        batch.add(Rule(Role.RESUME, ORDINARY, match(**fields), rest, note="the rest of a function"))
        return onward

    def _translating(self, step: Step, change: _Translation, rest: Actions) -> Actions:
        """Send the packet through the translator, where its destination alone identifies what to do next."""
        for host in step.receivers.each(step.batch, IP_VERSIONS[change.after.protocol]):
            host.batch.add(_translated(change.after, host.bound, rest, host.priority))
        return _TO_TRANSLATOR

    def _ticketing(self, step: Step, change: _Translation, rest: Actions) -> Actions:
        """Send the packet through the translator under a ticket: a destination that identifies what to do next.

        When Open vSwitch's userspace datapath rewrites an IPv4 address, it adjusts the UDP or TCP checksum even in
        later fragments, where those bytes are data. So a ticket adds to a checksum what the real address does.
        """
        before, after, block = change.before, change.after, self._services.tickets
        tickets = range(
            int(block[0]) + -int(block[0]) % _SAME_CHECKSUM, int(block[-_SAME_CHECKSUM]), _SAME_CHECKSUM
        )
        mark = step.batch.number(_MARKS, Rule(Role.TRANSLATED, ORDINARY, match(**recognising(before)), rest))
        if before.protocol == "ipv4":
            step.batch.add(fixtures.tcp_fragments(Role.RESUME, Condition("metadata", mark)))
        for host in step.receivers.each(step.batch, IP_VERSIONS[before.protocol]):
            if host.priority != ORDINARY:
                continue  # A router's prefix has no alias, and a ticket could not be changed back.
            bound = in_field_order(*match(metadata=mark, **recognising(before)), host.bound)
            real = step.receivers.address(host.batch, host.destinations, 4)
            remainder = host.batch.value(real.column.low % _SAME_CHECKSUM)
            ticket = host.batch.number(tickets, Rule(Role.RESUME, ORDINARY, bound), remainder)
            spelt = {"ipv4": ticket, "ipv6": ticket | int(PREFIX[0])}
            lending = SetField(host.bound.field, spelt[before.protocol]), *_TO_TRANSLATOR
            own = step.receivers.address(host.batch, host.destinations, IP_VERSIONS[after.protocol])
            field = FIELDS[after.protocol]
            host.batch.add(Rule(Role.RESUME, ORDINARY, bound, lending, note=f"steered to {NAME}"))
            host.batch.add(
                _translated(after, Condition(field, spelt[after.protocol]), (SetField(field, own), *rest))
            )
        return SetField("metadata", mark), Resubmit(Role.RESUME)


def _ending(actions: Actions) -> tuple[Actions, Role | None]:
    """The actions, and the table that a rule with them goes on to."""
    return (actions[:-1], Role.DELIVER) if actions[-1] == Resubmit(Role.DELIVER) else (actions, None)


def _translated(layer: Layer, destination: Condition, actions: Actions, priority: int = ORDINARY) -> Rule:
    bound = in_field_order(*match(**recognising(layer)), destination)
    return Rule(Role.TRANSLATED, priority, bound, actions, note=f"translated for {NAME}")
