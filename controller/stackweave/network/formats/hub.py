"""Real topologies from the topohub package, as plain IPv4 networks."""

import json
from collections import Counter
from importlib.resources import files
from pathlib import Path

from stackweave.errors import InputError, nearest
from stackweave.network.functions import Function
from stackweave.network.lint import some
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
    labels = {node["id"]: str(node.get("name") or "").strip() or str(node["id"]) for node in graph["nodes"]}
    uses = Counter(labels.values())
    names = {id_: label if uses[label] == 1 else f"{label}#{id_}" for id_, label in labels.items()}
    renamed = [name for id_, name in names.items() if name != labels[id_]]
    forward = Function.parse("forward ipv4")
    return Network(
        tuple(
            Node(names[node["id"]], forward, position=tuple(node["pos"]) if "pos" in node else None)
            for node in graph["nodes"]
        ),
        tuple(Link(names[edge["source"]], names[edge["target"]]) for edge in graph["edges"]),
        notes=(f"nodes that shared a name now end in their id: {some(renamed)}",) if renamed else (),
    )
