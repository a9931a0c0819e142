"""The compact modes: a scheme's rules between the edge's first and last table."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from stackweave.compact.arrays import Longs
from stackweave.compact.choice import choose, fitted
from stackweave.compact.encoding import Encoding
from stackweave.compact.fabric import routed_protocols
from stackweave.compact.options import AUTO, Options
from stackweave.compact.router import CompactRouter
from stackweave.compact.routing import CompactRouting, copies_of, unrouted
from stackweave.compact.stages import FIRST, LAST
from stackweave.compact.survey import survey
from stackweave.flows.choices import Choices
from stackweave.flows.compact.anchoring import Anchoring, topology_digest
from stackweave.flows.compact.exits import ExitRules, Tags
from stackweave.flows.compact.header import NO_TUNNEL, Plane, planes
from stackweave.flows.compact.labels import HeaderLabels
from stackweave.flows.compact.rules import ROUTE, DomainRules, aged, pinned_rules
from stackweave.flows.edge import TO_CONTROLLER, Admission, edge_rules
from stackweave.flows.program import Program, in_order
from stackweave.flows.rows import STAGE, Rows
from stackweave.flows.rules import Role, Rule, SetField
from stackweave.flows.tables import Tables
from stackweave.network.addressing import Attachment, Wiring, assign_wiring
from stackweave.network.functions import protocol_name
from stackweave.network.model import Host, Network, Node
from stackweave.paths.keys import positions

Earlier = Program | Anchoring | None
"""The program that the switches hold, or as much as is known of it."""

_MOST_HOPS = 62
"""The most hops that a packet with the usual TTL of 64 can make and still be delivered."""


@dataclass(frozen=True, eq=False)
class _Succession:
    """The state that one program passes to the next, and the `former` tables that it replaces."""

    encoding: Encoding
    tags: Tags
    former: Mapping[str, Tables] = field(default_factory=dict)

    def __call__(self, switch: str, old_rules: Rows[Rule]) -> Longs:
        """The latest stage of each old route.

        The switch's own record has only the stage at which it was installed, and after a restart none. Of such
        rules, those that take hosts' frames go first: on a switch with one table they choose the version.
        """
        stages = old_rules.data[:, STAGE].astype(np.int64)
        for shape, at, _ in old_rules.by_shape():
            if {"in_port", "vlan_vid"} <= {condition.field for condition in shape.blank.match}:
                stages[at[stages[at] == 0]] = LAST - 1
        if switch in self.former:
            at = positions(self.former[switch].rules.keys, old_rules.keys)
            stages[at >= 0] = self.former[switch].rules.data[at[at >= 0], STAGE]
        return np.where((stages >= FIRST) & (stages < LAST), stages, 0)


def _options(choices: Choices, protocol: str | None = None) -> Options:
    """The scheme's options. For `auto`, the scheme named here is only a placeholder."""
    scheme = "shortest" if choices.mode == AUTO else choices.mode
    chosen = choices.colours, choices.landmarks, choices.seed, choices.colouring, choices.landmark_choice
    return Options(scheme, *chosen, None if protocol is None else protocol_name(protocol), choices.protect)


def tables_for(
    network: Network,
    choices: Choices,
    protocol: str | None = None,
    kept: Anchoring | None = None,
    held: Encoding | None = None,
) -> tuple[Encoding, str | None]:
    """The tables of a scheme, or those of `auto` together with its reasons.

    `kept` and `held` are those of the rules that the switches hold.
    """
    options, limited = _options(choices, protocol), any(node.max_flows for node in network.nodes)
    fixed = (
        fixed_rules(network, options.protocol, choices) if limited else np.zeros(len(network.nodes), np.int64)
    )
    anchors = kept.anchors if kept else ()
    if kept and kept.terms == _terms(network, choices):
        same = replace(kept.options, protect=choices.protect)
        encoding = fitted(unrouted(network, same, fixed, anchors), same, held)
        parts = encoding.routing.parts
        anchored = parts and max(parts, key=lambda part: part.domain.size).domain.anchors
        if choices.mode != AUTO or (anchored and (encoding.rules <= encoding.routing.room).all()):
            return encoding, kept.why
    if choices.mode != AUTO:
        return fitted(unrouted(network, options, fixed, anchors, keep=False), options), None
    choice = choose(network, options, fixed, anchors)
    return choice.encoding, choice.why


def _terms(network: Network, choices: Choices) -> dict[str, object]:
    limits = {node.name: node.max_flows for node in network.nodes if node.max_flows}
    return {"mode": choices.mode, "options": str(_options(choices)), "max_flows": limits}


def anchoring_of(earlier: Earlier) -> Anchoring | None:
    return earlier.anchoring if isinstance(earlier, Program) else earlier


def compile_compact(network: Network, choices: Choices, earlier: Earlier = None) -> Program:
    """Compile a compact scheme.

    Given the `earlier` program, it changes as few rules as it can. Given only its anchoring, it keeps its routes.
    """
    program = earlier if isinstance(earlier, Program) else None
    past = program.retirement if program and isinstance(program.retirement, _Succession) else None
    kept = earlier.resumed_on(network) if isinstance(earlier, Anchoring) else anchoring_of(earlier)
    encoding, why = tables_for(network, choices, None, kept, past.encoding if past else None)
    routing, wiring, plane = encoding.routing, assign_wiring(network), planes(network)
    notes = [*routing.notes, *([why] if why else [])]
    rules = _frame(wiring, lambda attachment: _admission(routing, attachment.host, plane), choices)
    if not network.hosts:
        notes.append("the network has no hosts, so its switches get no routes")
        return Program(network, wiring, in_order(rules), CompactRouter(routing), tuple(notes))
    longest = survey(routing).max_hops
    if not (ageing := longest <= _MOST_HOPS):
        notes.append(
            f"a route has {longest} hops, too many for a TTL of 64, so only its last switch lowers the TTL"
        )
    if crowded_out := encoding.exits.crowded_out:
        notes.append(f"for lack of room in the switches, {crowded_out:,} directions of links have no bypass")
    exits = ExitRules(wiring, encoding, past.tags if past else {})
    sources: list[Iterable[tuple[str, Rule]]] = [exits, pinned_rules(encoding, exits, plane, ageing)]
    for folding, steps in zip(encoding.foldings, encoding.exits.of_arc, strict=True):
        own = replace(plane[folding.tables.domain.protocol], version=folding.tables.anchors.version)
        sources.append(
            DomainRules(folding, {arc: aged(exits.start(s), ageing) for arc, s in steps.items()}, own)
        )
    for source in sources:
        for switch, rule in source:
            rules[switch].append(rule)
    return Program(
        network,
        wiring,
        listed := in_order(rules),
        CompactRouter(routing),
        tuple(notes),
        groups={switch: tuple(own.values()) for switch, own in exits.groups.items()},
        unprotected=tuple(exits.unprotected()) if choices.protect else (),
        labels=HeaderLabels(listed),
        retirement=_Succession(encoding, exits.tags, program.tables if program else {}),
        anchoring=Anchoring(
            _terms(network, choices), routing.options, why, routing.anchors, topology_digest(network)
        ),
    )


def _admission(routing: CompactRouting, host: Host, plane: Mapping[str, Plane]) -> Admission:
    own = plane[host.protocol]
    if place := routing.addresses.get((host.name, host.protocol)):
        own = replace(own, version=place[0].anchors.version)
    marks = SetField("eth_src", NO_TUNNEL), SetField("eth_dst", own.blank)
    return Admission(marks, own.from_host if routing.terrain.overlay else None)


def fixed_rules(network: Network, protocol: str | None = None, choices: Choices | None = None) -> Longs:
    """How many rules each switch holds whatever the scheme, with one host a node if the network has none."""
    wiring = assign_wiring(network)
    choices = choices or Choices()
    rules, for_a_host = _frame(wiring, lambda _: Admission(), choices), 0
    if not network.hosts and network.nodes:
        (protocol,), name = routed_protocols(network, protocol), network.nodes[0].name
        alone = Network((Node(name),), (), (Host(f"{name}-host", name, protocol),), (protocol,))
        bare = replace(assign_wiring(alone), hosts={})
        for_a_host = int(fixed_rules(alone, None, choices)[0]) - len(
            _frame(bare, lambda _: Admission(), choices)[name]
        )
    counts = {name: len(own) + for_a_host for name, own in rules.items()}
    routers = {host.at for host in network.hosts if host.routes}
    for node, copies in zip(network.nodes, copies_of(network).tolist(), strict=True):
        if copies > 1 and node.name in routers:  # A route to a router merges with each delivery.
            counts[node.name] += copies * sum(rule.table == Role.DELIVER for rule in rules[node.name])
    return np.array(list(counts.values()), np.int64)


def _frame(
    wiring: Wiring, admit: Callable[[Attachment], Admission], choices: Choices
) -> dict[str, list[Rule]]:
    """The edge rules.

    They go in last, so that hosts' packets use a new version only once all its rules are installed.
    """
    return {
        switch: [
            *(replace(rule, stage=LAST) if rule.goto is ROUTE and rule.actions else rule for rule in own),
            Rule(ROUTE, 0, (), TO_CONTROLLER, note="no route"),
        ]
        for switch, own in edge_rules(wiring, admit, None, ROUTE, choices).items()
    }
