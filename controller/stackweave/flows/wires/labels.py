"""The `labels` wire: a plan as SR-MPLS label stacks, in standard OpenFlow 1.3."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cache

from stackweave.flows import edge
from stackweave.flows.answers import WireRoutes
from stackweave.flows.choices import LABELS, Choices
from stackweave.flows.edge import ORDINARY
from stackweave.flows.hashing import hashed
from stackweave.flows.planning.entrance import Entrance
from stackweave.flows.planning.numbering import number_labels
from stackweave.flows.planning.planner import Leg, Plan, plan
from stackweave.flows.planning.segments import Label, Move, Start, Step
from stackweave.flows.planning.ways import Ways
from stackweave.flows.policy import Policy
from stackweave.flows.program import Program, in_order, same_family
from stackweave.flows.rules import (
    GROUP_IDS,
    IN_PORT,
    MPLS,
    Action,
    Bucket,
    DecMplsTtl,
    DecTtl,
    Group,
    Output,
    PopMpls,
    PushMpls,
    Role,
    Rule,
    SetField,
    SetMplsTtl,
    ToGroup,
    match,
)
from stackweave.flows.wires import carried
from stackweave.network.addressing import Plug
from stackweave.network.functions import Stack
from stackweave.network.model import Network

_USUAL_TTL = 64
# Each kind has its own numbers, so that no new label displaces an old one of another kind. MPLS reserves 0 to 15.
_TO_NODES, _TO_LINKS, _STEERED = range(16, 1 << 18), range(1 << 18, 1 << 19), range(1 << 19, 1 << 20)

Actions = tuple[Action, ...]

# Shared between rules, which makes a large program far smaller.
_PUSH, _POP, _AGING, _output = PushMpls(), PopMpls(MPLS), (DecMplsTtl(),), cache(Output)
_LABELLING, _ONE_CLASS = (DecTtl(), _PUSH), SetField("mpls_tc", 0)


def compile_labels(network: Network, choices: Choices, policies: Iterable[Policy] = ()) -> Program:
    planned = plan(network, _Labels(network), choices.algorithm, choices.protect, policies)
    entrance, writer = Entrance(planned), _Writer(planned)
    rules = edge.edge_rules(planned.wiring, entrance.admit, MPLS, Role.TRANSIT)
    for own in rules.values():
        own.append(Rule(Role.TRANSIT, 0, note="unknown label"))
    for switch, rule in entrance.misses():
        rules[switch].append(rule)
    for start in planned.starts:
        actions, goto = writer.first(start)
        for receiver in start.receivers:
            bare = entrance.rule(start, receiver)
            rules[start.sender.host.at].append(Rule(*bare.key, actions, None, goto, bare.note, bare.stage))
    for step in planned.steps:
        rules[step.switch] += writer.transit(step)
    return Program(
        network,
        planned.wiring,
        in_order(rules),
        WireRoutes(planned.routes, LABELS),
        carried(network, LABELS)[1],
        groups={switch: tuple(own.values()) for switch, own in writer.groups.items()},
        unprotected=planned.unprotected,
        placements=entrance.placements(),
    )


class _Labels:
    """Every segment gets a label of its own where all the switches that will see it have room for one."""

    carries = staticmethod(same_family)

    def __init__(self, network: Network) -> None:
        self._most = {node.name: node.max_labels for node in network.nodes}
        self._uniform = len(set(self._most.values())) == 1

    def recall(self, stack: Stack) -> Stack:
        return ("",) * (len(stack) - 1) + stack[-1:]

    def barred(self, depth: int) -> frozenset[str]:
        return frozenset(switch for switch, most in self._most.items() if most < depth)

    def unfold(self, ways: Ways, switch: str, legs: Sequence[Leg], depth: int) -> int:
        # A step with a backup pushes inside a bucket, which can push only once.
        count = min(len(legs) if legs[0].segment.steered else 1, self._most[switch] - depth)
        for above, leg in enumerate(legs):
            if above >= count or self._uniform:
                break
            way = ways.along(leg.state, len(leg.stack), leg.segment.target)
            room = min(
                self._most[ways.switch[state]] for state in (leg.state, *(ways.head[arc] for arc in way))
            )
            count = min(count, max(above, room - depth + above))
        return count

    def survives_conversion(self, stack: Stack) -> bool:
        return True

    def inlets(self) -> Iterable[tuple[Plug, str]]:
        return ()


def _numbers_for(label: Label) -> range:
    if label.segments[-1].steered:
        return _STEERED
    return _TO_NODES if max(segment.age[0] for segment in label.segments) < 0 else _TO_LINKS


class _Writer:
    def __init__(self, planned: Plan) -> None:
        self.groups: dict[str, dict[int, Group]] = defaultdict(dict)
        self._numbers = number_labels(planned, _numbers_for)
        self._setting = cache(lambda label: SetField("mpls_label", self._numbers[label]))
        self._eth_type = {a.host.protocol: edge.eth_type(a) for a in planned.wiring.hosts.values()}
        self._known: dict[tuple[str, tuple[Bucket, ...]], int] = {}

    def first(self, start: Start) -> tuple[Actions, int | None]:
        """The actions and the next table for hosts' packets."""
        if (step := start.step) is None or step.move.port is None:
            return (), Role.DELIVER if step else None
        # One class for all, because a cached swap would give every packet the first one's.
        bottom: Actions = *_LABELLING, self._setting(step.move.top[0]), _ONE_CLASS
        if start.hops >= _USUAL_TTL:
            bottom += (SetMplsTtl(255),)
        return bottom + self._leave(step, step.move.top[0], None, ()), None

    def transit(self, step: Step) -> Iterator[Rule]:
        label, move = step.label, step.move
        # Open vSwitch caches a rewritten label whole. Unless the rule reads the bottom-of-stack bit and the
        # TTL, later packets inherit those of the first.
        fields = {"eth_type": MPLS, "mpls_label": self._numbers[label], "mpls_bos": int(label.depth == 1)}
        note = f"{label}: {move.function}"
        if move.port is None:
            pops = (*[_POP] * (label.depth - 1), PopMpls(self._eth_type[move.function.gives]))
            yield Rule(Role.TRANSIT, ORDINARY, match(**fields), pops, None, Role.DELIVER, note, step.stage)
            return
        # A switch drops what is sent to the port that it came from, unless that is called IN_PORT.
        turns = sorted(step.arrivals & {move.port, step.backup.port if step.backup else None})
        for turn in (None, *turns):
            actions = self._leave(step, label, turn, _AGING)
            priority = ORDINARY + (turn is not None)
            yield Rule(
                Role.TRANSIT, priority, match(in_port=turn, **fields), actions, note=note, stage=step.stage
            )

    def _leave(self, step: Step, on_top: Label, turn: int | None, aging: Actions) -> Actions:
        """The actions that send on a packet with `on_top` as its top label.

        A bucket is an action set: at most a pop, a push, a fall of the TTL and a new label, in that order.
        """

        def rewrite(move: Move, present: Label | None) -> Actions:
            output = _output(IN_PORT if move.port == turn or move.port is None else move.port)
            if not move.top:
                return _POP, *aging, output
            swap = () if move.top[0] == present else (self._setting(move.top[0]),)
            pushes = (action for label in move.top[1:] for action in (_PUSH, self._setting(label)))
            return *aging, *swap, *pushes, output

        move, backup = step.move, step.backup
        if backup is None or move.port is None or backup.port is None:
            return rewrite(move, on_top)
        before: Actions = ()
        if len(move.top) > 1:  # What must come before the push cannot be in its bucket.
            before = rewrite(move._replace(top=move.top[:1]), on_top)[:-1]
            on_top, aging = move.top[0], ()
        buckets = Bucket(move.port, rewrite(move, on_top)), Bucket(backup.port, rewrite(backup, on_top))
        return *before, ToGroup(self._group(step.switch, buckets))

    def _group(self, switch: str, buckets: tuple[Bucket, ...]) -> int:
        if (number := self._known.get((switch, buckets))) is None:
            number = self._known[switch, buckets] = hashed(repr(buckets), GROUP_IDS, self.groups[switch])
            self.groups[switch][number] = Group(number, buckets)
        return number
