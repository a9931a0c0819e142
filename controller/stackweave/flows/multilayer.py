"""The multilayer mode on the `labels` wire: feasible paths as SR-MPLS label stacks, in standard OpenFlow 1.3."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from stackweave.flows import edge
from stackweave.flows.edge import DELIVER, INGRESS, ORDINARY, TRANSIT, Admission
from stackweave.flows.labels import Label, Labeller
from stackweave.flows.program import Program, in_order, same_family
from stackweave.flows.rules import (
    IN_PORT,
    MPLS,
    Action,
    DecMplsTtl,
    DecTtl,
    Output,
    PopMpls,
    PushMpls,
    Rule,
    SetField,
    SetMplsTtl,
    match,
)
from stackweave.network.functions import Function
from stackweave.network.model import Network
from stackweave.network.wiring import Attachment, Wiring, wire
from stackweave.paths.path import Path
from stackweave.paths.solver import solve

_USUAL_TTL = 64


class _Step(NamedTuple):
    """What a switch does with a label: it leaves `top` in its place, and sends on `port` or else delivers."""

    function: Function
    top: tuple[Label, ...]
    port: int | None


class _Start(NamedTuple):
    """What the first switch does for the hosts of one protocol that send to those of another switch."""

    senders: Attachment
    receivers: list[Attachment]
    step: _Step
    hops: int


def compile_multilayer(network: Network, algorithm: str = "tc") -> Program:
    wiring = wire(network)
    routes = solve(network, algorithm)
    sites: dict[tuple[str, str], list[Attachment]] = defaultdict(list)
    for attachment in wiring.hosts.values():
        sites[attachment.host.at, attachment.host.protocol].append(attachment)

    plan = _Plan(network, wiring)
    for sender, *_ in sites.values():
        for receivers in sites.values():
            # The hosts of a site share their paths, so any two stand for all.
            other = receivers[-1].host
            wanted = other != sender.host and same_family(sender.host, other)
            if wanted and (path := routes.path(sender.host.name, other.name)):
                plan.add(path, sender, receivers)

    tags = _tags(sites)
    rules = edge.edge_rules(
        wiring, lambda a: Admission(metadata=tags[a.host.at, a.host.protocol]), MPLS, TRANSIT
    )
    for switch in {at for at, _ in sites}:
        rules[switch].append(Rule(INGRESS, 0, note="no feasible path"))
    for own in rules.values():
        own.append(Rule(TRANSIT, 0, note="unknown label"))
    for switch, rule in plan.rules(tags):
        rules[switch].append(rule)
    return Program(network, wiring, in_order(rules), routes)


def _tags(sites: Mapping[tuple[str, str], list[Attachment]]) -> dict[tuple[str, str], int | None]:
    """Metadata for the sender's protocol, only on switches where the IP version does not already tell it."""
    rivals = defaultdict(list)
    for (switch, protocol), attachments in sites.items():
        rivals[switch, attachments[0].address.version].append(protocol)
    return {
        (switch, protocol): number if len(protocols) > 1 else None
        for (switch, _), protocols in rivals.items()
        for number, protocol in enumerate(protocols, 1)
    }


class _Plan:
    """The steps of all paths. Paths that bring one label to one switch share its rule."""

    def __init__(self, network: Network, wiring: Wiring) -> None:
        self._wiring = wiring
        self._labeller = Labeller(network)
        self._starts: list[_Start] = []
        self._steps: dict[tuple[str, Label], _Step] = {}
        self._turns: set[tuple[str, Label]] = set()
        self._eth_type = {a.host.protocol: edge.eth_type(a) for a in wiring.hosts.values()}

    def add(self, path: Path, sender: Attachment, receivers: list[Attachment]) -> None:
        before: tuple[Label, ...] = ()
        arrived = None
        for hop, after in zip(path.hops[1:], [*self._labeller.stacks(path), ()], strict=True):
            out = far = None
            if hop.link is not None:
                out, far = (plug.port for plug in self._wiring.plugs(hop.link, hop.backwards))
            step = _Step(hop.function, after[max(0, len(before) - 1) :], out)
            if not before:
                self._starts.append(_Start(sender, receivers, step, len(path.hops)))
            else:
                known = self._steps.setdefault((hop.source, before[-1]), step)
                assert known == step, f"two paths part at {hop.source} under one label"
                if out == arrived:
                    self._turns.add((hop.source, before[-1]))
            before, arrived = after, far

    def rules(self, tags: Mapping[tuple[str, str], int | None]) -> Iterator[tuple[str, Rule]]:
        steps = [*self._steps.values(), *(start.step for start in self._starts)]
        numbers = self._labeller.number(label for step in steps for label in step.top)
        for sender, receivers, step, hops in self._starts:
            actions = () if step.port is None else (*_impose(step, numbers, hops), Output(step.port))
            tag = tags[sender.host.at, sender.host.protocol]
            for receiver in receivers:
                bound = match(metadata=tag, **edge.bound_for(receiver))
                goto, note = None if actions else DELIVER, f"to {receiver.host.name}: {step.function}"
                yield sender.host.at, Rule(INGRESS, ORDINARY, bound, actions, None, goto, note)
        for (switch, label), step in self._steps.items():
            # Open vSwitch caches a rewritten label whole. Unless the rule reads the bottom-of-stack bit and
            # the TTL, later packets inherit those of the first.
            fields = {"eth_type": MPLS, "mpls_label": numbers[label], "mpls_bos": int(label.depth == 1)}
            note = f"{label}: {step.function}"
            if step.port is None:
                pops = (*[PopMpls(MPLS)] * (label.depth - 1), PopMpls(self._eth_type[step.function.gives]))
                yield switch, Rule(TRANSIT, ORDINARY, match(**fields), pops, None, DELIVER, note)
                continue
            actions = _rewrite(label, step.top, numbers)
            yield switch, Rule(TRANSIT, ORDINARY, match(**fields), (*actions, Output(step.port)), note=note)
            if (switch, label) in self._turns:
                # A switch drops what is sent to the port that it came from, unless that is called IN_PORT.
                back = match(in_port=step.port, **fields)
                yield switch, Rule(TRANSIT, ORDINARY + 1, back, (*actions, Output(IN_PORT)), note=note)


def _impose(step: _Step, numbers: Mapping[Label, int], hops: int) -> Iterator[Action]:
    yield DecTtl()
    for label in step.top:
        yield from (PushMpls(), SetField("mpls_label", numbers[label]))
        if label.depth == 1:
            # One class for all, because a cached swap would give every packet the first one's.
            yield SetField("mpls_tc", 0)
            if hops >= _USUAL_TTL:
                yield SetMplsTtl(255)


def _rewrite(label: Label, top: tuple[Label, ...], numbers: Mapping[Label, int]) -> tuple[Action, ...]:
    if not top:
        return PopMpls(MPLS), DecMplsTtl()
    if top == (label,):
        return (DecMplsTtl(),)
    new = SetField("mpls_label", numbers[top[-1]])
    return (DecMplsTtl(), PushMpls(), new) if len(top) == 2 else (DecMplsTtl(), new)
