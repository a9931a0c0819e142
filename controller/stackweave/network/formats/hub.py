"""Real topologies from the topohub package, as plain IPv4 networks."""

import json
from importlib.resources import files
from pathlib import Path

from stackweave.errors import InputError, nearest
from stackweave.network.formats.naming import unique_names
from stackweave.network.functions import Function
from stackweave.network.model import Link, Network, Node

PREFIX = "topohub:"


def read(key: str) -> Network:
    """Every link costs 1. A node without a name of its own is told apart by its id."""
    root = Path(str(files("topohub") / "data"))
    known = {path.relative_to(root).with_suffix("").as_posix(): path for path in root.rglob("*.json")}
    if key not in known:
        near = nearest(key, known) or nearest(f"topozoo/{key}", known)
        hint = f"did you mean '{PREFIX}{near}'?" if near else f"names look like '{PREFIX}topozoo/Geant2012'"
        raise InputError(f"topohub has no such topology; {hint}")
    graph = json.loads(known[key].read_text(encoding="utf-8"))
    notes: list[str] = []
    names = unique_names(
        {str(node["id"]): str(node.get("name") or "") or None for node in graph["nodes"]}, notes
    )
    forward = Function.parse("forward ipv4")
    return Network(
        tuple(
            Node(names[str(node["id"])], forward, position=tuple(node["pos"]) if "pos" in node else None)
            for node in graph["nodes"]
        ),
        tuple(Link(names[str(edge["source"])], names[str(edge["target"])]) for edge in graph["edges"]),
        notes=tuple(notes),
    )
