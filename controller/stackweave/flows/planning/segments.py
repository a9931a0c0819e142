"""Segments, labels, and the steps of a plan."""

from dataclasses import dataclass
from typing import NamedTuple

from stackweave.flows.policy import Policy
from stackweave.network.addressing import Attachment
from stackweave.network.functions import Function, Stack

Name = tuple[str, str, str, int, bool]


@dataclass(frozen=True, eq=False, slots=True)
class Segment:
    """Go the cheapest way to the state `target`, at `switch`, and then take `arc`. There is one object for each.

    The segment to a switch's hosts has no arc or function: its target is their sink. A `steered` segment is
    part of a backup or a policy, and has no backup itself; that is why failovers cannot chase each other.
    `name` says all this without the graph's numbers, and `age` is the position in the file of its link and node.
    """

    target: int
    arc: int | None
    switch: str
    function: Function | None
    steered: bool
    name: Name
    age: tuple[int, int]

    @property
    def site(self) -> tuple[str, str] | None:
        """The switch and the protocol of the hosts that it leads to, if it has no arc."""
        return self.name[:2] if self.arc is None else None

    def __str__(self) -> str:
        towards = self.name[2] if self.steered else ""
        return f"{self.switch}>{towards}" if towards else self.switch


class Label(NamedTuple):
    """`segments` are those that remain, the next one last. `depth` counts the packet's labels, with this on top.

    `stack` is the packet's stack then. Protocols that the wire need not know are blank, so that more is shared.
    """

    segments: tuple[Segment, ...]
    stack: Stack
    depth: int

    def __str__(self) -> str:
        manner = " steered" if self.segments[-1].steered else ""
        return f"{self.stack[-1]}{manner} to {', then '.join(map(str, reversed(self.segments)))}"


class Move(NamedTuple):
    """Apply `function`, leave `top` in place of the top label, and send on `port`; with none, deliver."""

    function: Function
    top: tuple[Label, ...]
    port: int | None


@dataclass(slots=True)
class Step:
    """What `switch` does with `label`, which reaches it by the ports in `arrivals`.

    `backup` is for when the move's port is down, and leaves at most one label. `stage` is as for a Rule.
    """

    switch: str
    label: Label
    move: Move
    arrivals: set[int]
    backup: Move | None = None
    stage: int = 0


class Start(NamedTuple):
    """What the first switch does with hosts' packets, as if they bore the step's label.

    Without a `policy` it serves all hosts of the sender's protocol there. Without a `step`, it drops.
    """

    sender: Attachment
    receivers: list[Attachment]
    step: Step | None
    hops: int
    policy: Policy | None = None
