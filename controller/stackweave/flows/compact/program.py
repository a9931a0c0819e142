"""The compact modes: a scheme's rules between the edge's first and last table."""

from dataclasses import replace
from ipaddress import ip_interface

import numpy as np

from stackweave.compact.arrays import Longs
from stackweave.compact.choice import choose
from stackweave.compact.encoding import encode
from stackweave.compact.fabric import routed_protocols
from stackweave.compact.options import AUTO, Options
from stackweave.compact.router import CompactRouter
from stackweave.compact.routing import CompactRouting, build
from stackweave.compact.survey import survey
from stackweave.flows.choices import Choices
from stackweave.flows.compact.header import planes
from stackweave.flows.compact.rules import ROUTE, DomainRules
from stackweave.flows.edge import Admission, edge_rules
from stackweave.flows.program import Program, in_order
from stackweave.flows.rules import Rule, SetField
from stackweave.network.addressing import Attachment, Wiring, assign_wiring
from stackweave.network.functions import protocol_name
from stackweave.network.model import Host, Network

_MOST_HOPS = 62
"""What a packet that starts with the usual TTL of 64 survives, with its delivery."""


def _options(choices: Choices, protocol: str | None = None) -> Options:
    """For `auto`, the scheme is only a place holder."""
    scheme = "shortest" if choices.mode == AUTO else choices.mode
    chosen = choices.colours, choices.landmarks, choices.seed, choices.colouring, choices.landmark_choice
    return Options(scheme, *chosen, None if protocol is None else protocol_name(protocol))


def tables_for(
    network: Network, choices: Choices, protocol: str | None = None
) -> tuple[CompactRouting, str | None]:
    """The tables of a scheme, or those of `auto` together with its reasons."""
    options = _options(choices, protocol)
    if choices.mode != AUTO:
        return build(network, options), None
    choice = choose(network, options, fixed_rules(network, options.protocol))
    return choice.routing, choice.why


def compile_compact(network: Network, choices: Choices) -> Program:
    routing, why = tables_for(network, choices)
    notes = [*routing.notes, *([why] if why else [])]
    wiring, plane = assign_wiring(network), planes(network)
    rules = _frame(wiring, {name: Admission((SetField("eth_dst", p.blank),)) for name, p in plane.items()})
    if not network.hosts:
        notes.append("the network has no hosts, so its switches get no routes")
    else:
        longest = survey(routing).max_hops
        if longest > _MOST_HOPS:
            notes.append(
                f"a route has {longest} hops, too many for a TTL of 64, so only its last switch lowers the TTL"
            )
        for part in routing.parts:
            for switch, rule in DomainRules(
                network, wiring, encode(part), plane[part.domain.protocol], longest <= _MOST_HOPS
            ):
                rules[switch].append(rule)
    return Program(network, wiring, in_order(rules), CompactRouter(routing), tuple(notes))


def fixed_rules(network: Network, protocol: str | None = None) -> Longs:
    """How many rules each switch holds whatever the scheme, with one host a node if the network has none."""
    wiring = assign_wiring(network)
    if not network.hosts:
        (protocol,) = routed_protocols(network, protocol)
        # Only the number of a host's rules matters here, so one port and address do for all.
        address = ip_interface("fd00::2" if protocol == "ipv6" else "10.0.0.2")
        hosts = {n: Attachment(Host(n, n, protocol), 0, address, "02:00:00:00:00:01") for n in wiring.dpids}
        wiring = replace(wiring, hosts=hosts)
    rules = _frame(wiring, dict.fromkeys(network.protocols, Admission()))
    return np.array([len(rules[node.name]) for node in network.nodes], np.int64)


def _frame(wiring: Wiring, admissions: dict[str, Admission]) -> dict[str, list[Rule]]:
    rules = edge_rules(wiring, lambda attachment: admissions[attachment.host.protocol], None, ROUTE)
    for own in rules.values():
        own.append(Rule(ROUTE, 0, note="no route"))
    return rules
