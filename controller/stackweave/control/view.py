"""What the operator wants, and what the controller has made of it. Each is replaced whole, never changed."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from stackweave.control.compute.targets import Targets
from stackweave.control.events import Events
from stackweave.control.intent.assignment import Assignment
from stackweave.control.observe.cabling import Cabling, mismatches
from stackweave.flows.policy import Policy


@dataclass(frozen=True, eq=False)
class Intent:
    layout: Assignment
    policies: Mapping[str, Policy]


@dataclass(frozen=True, eq=False)
class View:
    """`unfit` says why a policy makes no sense on the present network."""

    intent: Intent
    cabling: Cabling
    targets: Targets
    unfit: Mapping[str, str] = field(default_factory=dict)


def tell_changes(old: View, new: View, events: Events) -> None:
    before = {live.cable: live for live in old.cabling}
    for live in new.cabling if new.cabling != old.cabling else ():
        was = before.get(live.cable)
        if was is None or was.state is not live.state:
            details = {"from": live.link.source, "to": live.link.target, "state": str(live.state)}
            tell = events.emit if live.in_use else events.warn
            tell("link", f"the link {live.name} is {live.state}", **details)  # type: ignore[arg-type]
    known = {*mismatches(old.cabling)}
    for message in mismatches(new.cabling):
        if message not in known:
            events.warn("cabling", message)
    for note in new.targets.notes:
        if note not in old.targets.notes:
            events.warn("note", note)
    for fault in new.targets.faults:
        if fault not in old.targets.faults:
            events.error(str(fault), switch=fault.switch)
    earlier = old.targets.program.placements
    for name, placement in new.targets.program.placements.items():
        if name in earlier and earlier[name].path != placement.path:
            where = f"goes by {', '.join(placement.path.nodes)}" if placement.path else "has no path"
            events.emit("policy", f"policy {name} now {where}", policy=name)
