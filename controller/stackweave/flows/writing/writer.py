"""The interface between a plan and a wire: the steps that a writer receives, and the methods that it implements."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import NamedTuple

from stackweave.flows.choices import Choices
from stackweave.flows.edge import Admission, Destination
from stackweave.flows.labels import SidKind, Spelt
from stackweave.flows.planning.steps import Carriage
from stackweave.flows.rules import ANY_PORT, GROUP_IDS, Action, Bucket, DecTtl, Group, Role, Rule, ToGroup
from stackweave.flows.writing.draft import Batch
from stackweave.flows.writing.receivers import Receivers
from stackweave.network.addressing import Attachment, Wiring
from stackweave.network.functions import Function, Stack
from stackweave.network.model import Network

Actions = tuple[Action, ...]
TAGS = 1 << 40


class LabelKind(NamedTuple):
    """What decides the range of a label's number. Its segments lead `to_hosts` if none ends on a link."""

    protocol: str
    steered: bool
    to_hosts: bool
    sid: SidKind


class Label(NamedTuple):
    """A label. While it is on top, `stack` is the packet's stack and `depth` its number of labels.

    A label with a `tag` (a number below TAGS) has its meaning only on packets that also carry the tag.
    """

    number: int
    stack: Stack
    depth: int
    steered: bool
    tag: int | None = None


class Move(NamedTuple):
    """Apply `function`, replace the top label with `top` (outermost last), and send on `port`.

    If `port` is None, deliver to the host. If the label does not change, `top` holds the step's own Label.
    """

    function: Function
    top: tuple[Label, ...]
    port: int | None


@dataclass(frozen=True)
class Step:
    """What a batch's switches do with `label`. Ports and labels' numbers are placeholders.

    `backup` is used while the move's port is down, and leaves at most one label. `turns` lists the output ports
    by which packets can also arrive. A first step's `siblings` are the first steps of the other equal-cost
    paths.
    """

    batch: Batch
    receivers: Receivers
    label: Label
    move: Move
    backup: Move | None
    turns: tuple[int, ...]
    siblings: "tuple[Step, ...]" = ()

    def failover(self, usual: Actions, backup: Actions) -> ToGroup:
        """Add a fast-failover group that runs `usual`, or `backup` while the move's port is down."""
        assert self.move.port and self.backup and self.backup.port, (
            "only a step between switches has a backup"
        )
        buckets = Bucket(self.move.port, usual), Bucket(self.backup.port, backup)
        return self.to_group(Group(0, buckets))

    def to_group(self, group: Group) -> ToGroup:
        """Add the group under a number hashed from its content, and return the action that sends to it."""
        number = self.batch.number(GROUP_IDS, group)
        self.batch.add(replace(group, number=number))
        return ToGroup(number)


class Writer(ABC):
    """Writes one network's rules on one wire."""

    carriage: Carriage
    facts: object = None
    """Everything besides the step that a step's rules depend on.

    If it changes, all switches' rules are rewritten.
    """
    node_sids: Mapping[str, int] = MappingProxyType({})
    """The number of the label toward each switch, where that is not a hash. The wire must then carry tags."""
    ranges: Mapping[SidKind, range] = MappingProxyType({})
    """The ranges of the other labels, when there are node SIDs."""

    def __init__(self, network: Network, wiring: Wiring) -> None:
        self.network, self.wiring = network, wiring

    @abstractmethod
    def numbers_for(self, kind: LabelKind) -> range:
        """The numbers that such a label can have."""

    def spell(self, label: Label) -> Spelt | None:
        """The label as a capture shows it, or None if it is not on the wire."""
        return label.number

    @abstractmethod
    def fixed(self, admit: Callable[[Attachment], Admission], choices: Choices) -> dict[str, list[Rule]]:
        """Each switch's rules that belong to no step."""

    @abstractmethod
    def ingress(self, step: Step, long: bool) -> tuple[Actions, Role | None]:
        """The actions and the next table for hosts' packets. A `long` path has more hops than their TTL allows."""

    @abstractmethod
    def transit(self, step: Step) -> None:
        """Add to the step's batch the rules for packets that arrive with its label."""

    def enter(self, step: Step, long: bool) -> tuple[Actions, Role | None]:
        """As `ingress`, but a step that has siblings shares its flows with them."""
        if not step.siblings:
            return self.ingress(step, long)
        # Open vSwitch cannot hash what lies beneath a label, so each bucket pushes its own.
        steps, buckets, aging = (step, *step.siblings), [], ()
        for each in steps:
            actions = self.in_bucket(each, self.ingress(each, long)[0])
            aging = actions[: actions[0] == DecTtl()]  # type: ignore[assignment]
            buckets.append(Bucket(ANY_PORT if each.backup else each.move.port or 0, actions[len(aging) :]))
        return (*aging, step.to_group(Group(0, tuple(buckets), spreads=True))), None

    def in_bucket(self, step: Step, actions: Actions) -> Actions:
        """Rewrite an ingress rule's actions so that they work as a group bucket's action set."""
        return actions

    def alias(self, destination: Destination, version: int) -> Destination | None:
        """The destination's address in the other IP version, or None if it has none."""
        return None
