"""A scheme's figures, as `stackweave compact` prints them."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from stackweave.compact.arrays import NONE, Longs
from stackweave.compact.encoding import Encoding
from stackweave.compact.options import GUARANTEES
from stackweave.compact.overlay import Leg
from stackweave.compact.routing import CompactRouting
from stackweave.compact.survey import Survey
from stackweave.compact.tables import Tables

_MOST_LISTED = 10_000


def report(encoding: Encoding, measured: Survey, fixed: Longs) -> dict[str, Any]:
    """`fixed` is how many rules each switch holds whatever the scheme. Means are over the switches in use."""
    routing, exits = encoding.routing, encoding.exits
    network, parts, pins = routing.network, routing.parts, routing.pins
    in_use = np.flatnonzero(
        encoding.rules + routing.by_switch(np.ones(p.domain.size, np.int64) for p in parts)
    )
    flows, by_direction = encoding.rules + fixed, exits.by_direction()

    def sizes(counts: Longs) -> dict[str, Any]:
        if not len(in_use):
            return {"mean": 0.0, "max": 0, "largest": None}
        top = in_use[np.argmax(counts[in_use])]
        return {
            "mean": float(counts[in_use].mean()),
            "max": int(counts[top]),
            "largest": network.nodes[top].name,
        }

    return {
        "scheme": routing.options.scheme,
        "guarantee": GUARANTEES[routing.options.scheme],
        "colours": max(
            (int(part.colour.max()) + 1 for part in parts if part.colour.max() != NONE), default=0
        ),
        "landmarks": sum(len(part.landmarks) for part in parts),
        "seed": routing.options.seed,
        "colouring": routing.options.colouring,
        "landmark_choice": routing.options.landmark_choice,
        "switches": len(in_use),
        "addresses": sum(len(part.domain.home) for part in parts)
        + sum(len(pins.served[site]) for site in encoding.outlying),
        "components": len(parts),
        "pairs": measured.pairs,
        "delivered": measured.delivered,
        "unreachable": measured.unreachable,
        "one_way_pairs": pins.count(pins.one_way),
        "one_way": [{"from": a, "to": b} for a, b in islice(pins.names(pins.one_way), _MOST_LISTED)],
        "untranslated": [list(pair) for pair in islice(pins.names(pins.untranslated), _MOST_LISTED)],
        "pinned_pairs": sum(pins.pairs(*sites) for sites, leg in pins.paths.items() if leg),
        "tunnels": sum(_is_tunnel(leg) for _, leg in _legs(routing)),
        "tunnel_flows": sizes(exits.tunnel_rules(routing)),
        "bypasses": {
            "links_in_use": len(by_direction),
            "protected": sum(all(each in exits.bypass for each in own) for own in by_direction.values()),
            "no_room": exits.crowded_out,
        },
        "entries": sizes(routing.entries),
        "flows": sizes(flows),
        "overfull": [
            n.name
            for n, held in zip(network.nodes, flows.tolist(), strict=True)
            if held > (n.max_flows or held)
        ],
        "stretch": {
            "mean": measured.mean_stretch,
            "max": measured.max_stretch,
            "shortest_pairs": measured.shortest,
            "unbounded_pairs": measured.unbounded,
        },
        "hops": {"mean": measured.mean_hops, "max": measured.max_hops},
        "link_load": _link_load(routing, measured.load),
    }


def _legs(routing: CompactRouting, switch: int | None = None) -> Iterator[tuple[str, Leg]]:
    """The legs and pinned paths that are installed, or those that start at one switch, each with its protocol."""
    for part in routing.parts:
        domain, arcs = part.domain, part.used_arcs
        if domain.overlay:
            own = arcs if switch is None else arcs[domain.switch[domain.tail[arcs]] == switch]
            yield from ((domain.protocol, domain.leg(arc)) for arc in own.tolist())
    for (source, _), leg in routing.pins.paths.items():
        if leg and switch in (None, source.switch):
            yield source.protocol, leg


def _is_tunnel(leg: Leg) -> bool:
    return any(len(hop.stack) > 1 for hop in leg.hops)


def switch_tunnels(routing: CompactRouting, name: str) -> list[dict[str, Any]]:
    """The tunnels that start at one switch."""
    return [
        {
            "protocol": protocol,
            "to": leg.hops[-1].target,
            "through": [hop.target for hop in leg.hops[:-1]],
            "stacks": [list(hop.stack) for hop in leg.hops],
        }
        for protocol, leg in _legs(routing, routing.network.node_index[name])
        if _is_tunnel(leg)
    ]


def _link_load(routing: CompactRouting, load: Longs) -> dict[str, Any]:
    if not load.any():
        return {"mean": 0.0, "max": 0, "busiest": None}
    link = routing.network.links[int(load.argmax())]
    return {
        "mean": float(load.mean()),
        "max": int(load.max()),
        "busiest": {"from": link.source, "to": link.target},
    }


def switch_view(routing: CompactRouting, name: str) -> list[dict[str, Any]]:
    """What one switch knows, for each protocol that it routes: its ball, landmarks and managed destinations."""
    network = routing.network
    network.node(name)
    views = []
    for part in routing.parts:
        for node in np.flatnonzero(part.domain.switch == network.node_index[name]).tolist():
            views.append(_view(routing, part, node))
    return views


def _view(routing: CompactRouting, part: Tables, node: int) -> dict[str, Any]:
    domain = part.domain

    def name(other: int) -> str:
        return routing.network.nodes[int(domain.switch[other])].name

    entries = list(zip(part.directory.keys_at(node), part.waypoint[part.directory.node == node], strict=True))
    entries += [
        (a, domain.home[a]) for a in part.extras.keys_at(node) if part.hash.colour[a] == part.colour[node]
    ]
    managed = [
        {
            "name": domain.destinations[a].name,
            "address": str(domain.destinations[a].address),
            "via": name(via),
        }
        for a, via in entries
    ]
    return {
        "protocol": domain.protocol,
        "colour": None if part.colour[node] == NONE else int(part.colour[node]),
        "is_landmark": node in part.landmarks,
        "ball": [name(member) for member in part.balls.keys_at(node)],
        "landmarks": [name(landmark) for landmark in part.landmarks],
        "managed": managed,
        "entries": int(part.entries[node]),
    }
