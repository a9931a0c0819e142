"""A scheme's figures, as `stackweave compact` prints them."""

from typing import Any

import numpy as np

from stackweave.compact.arrays import NONE, Longs
from stackweave.compact.encoding import rule_counts
from stackweave.compact.options import GUARANTEES
from stackweave.compact.routing import CompactRouting
from stackweave.compact.survey import Survey
from stackweave.compact.tables import Tables


def report(routing: CompactRouting, measured: Survey, fixed: Longs) -> dict[str, Any]:
    """`fixed` is how many rules each switch holds whatever the scheme. Means are over the switches in use."""
    network, parts = routing.network, routing.parts
    in_use = np.flatnonzero(routing.by_switch(np.ones(part.domain.size, np.int64) for part in parts))
    flows = rule_counts(routing) + fixed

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
        "addresses": sum(len(part.domain.home) for part in parts),
        "components": len(parts),
        "pairs": measured.pairs,
        "delivered": measured.delivered,
        "unreachable": measured.unreachable,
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

    managed = [
        {
            "name": domain.destinations[a].name,
            "address": str(domain.destinations[a].address),
            "via": name(via),
        }
        for a, via in zip(
            part.directory.keys_at(node), part.waypoint[part.directory.node == node], strict=True
        )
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
