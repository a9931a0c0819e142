"""containerlab's topology files (.clab.yml)."""

import re
from collections import Counter
from typing import Any

from stackweave.errors import unknown
from stackweave.network.formats.attributes import Record
from stackweave.network.formats.labs.cursor import Cursor
from stackweave.network.formats.labs.lab import End, Lab
from stackweave.network.lint import some
from stackweave.network.model import Network

_CONTAINERS = ("linux", "ext-container", "k8s-kind", "generic_vm", "host")
"""The kinds that do not say whether a node forwards."""
_INSIDE = ("veth", "veth-stitch")
_OUTSIDE = ("host", "mgmt-net", "macvlan", "vxlan", "vxlan-stitch", "dummy")
_ROUTING = re.compile(r"frr|bird|quagga|gobgp|holo|vyos|openwrt|openvswitch|\bovs|bmv2|router|switch", re.I)
_NODE = re.compile(r"(?:r|rtr|sw|leaf|spine|core|pe)[-_]?\d+", re.I)
_HOST = re.compile(r"client|host|server|srv|\bpc|\bh\d", re.I)
_ADDRESS = re.compile(r"\bip (?:-[46] )?a\w* a\w* (?:dev (\S+) )?([\da-fA-F.:]+/\d+)(?: dev ([\w./-]+))?")


def recognises(document: dict[str, Any]) -> bool:
    topology = document.get("topology")
    return isinstance(topology, dict) and isinstance(topology.get("nodes"), dict)


def build(document: Cursor) -> Network:
    """A Linux container is a host, unless it runs routing software, or has several cables and no host's name."""
    topology = document["topology"]
    lab = Lab(topology.place)
    nodes = topology["nodes"].entries()
    plugs = _cables(lab, topology, nodes)
    degree = Counter(end.device for cable in lab.cables for end in cable.ends)
    for name, node in nodes.items():
        levels = _levels(topology, node)
        kind, image, group = (_inherited(levels, key) for key in ("kind", "image", "group"))
        lab.unread.update(key for level in levels for key in level.mapping() if key not in ("kind", "group"))
        routes = _ROUTING.search(f"{image.rpartition('/')[2]} {name} {group}") or _NODE.fullmatch(name)
        if (
            kind.lower() in _CONTAINERS
            and not routes
            and (degree[name] < 2 or _HOST.search(f"{name} {group}"))
        ):
            plug = plugs.get(name, {})
            configured, vlan = _configured(levels, plug)
            given = (plug.get("ipv4"), plug.get("ipv6"), *configured)
            address = sorted(dict.fromkeys(filter(None, given)), key=lambda text: ":" in text)
            lab.add_host(name, Record.of(node.place, address=address, mac=plug.get("mac"), vlan=vlan))
        else:
            lab.add_node(name, Record(node.place))
    if lab.hosts:
        lab.notes.append(f"containers that are taken as hosts: {some(list(lab.hosts))}")
    return lab.finish()


def _levels(topology: Cursor, node: Cursor) -> list[Cursor]:
    """Where a node's settings come from, in order of precedence."""
    defaults = topology["defaults"]
    group = topology["groups"][_inherited([node, defaults], "group")]
    return [node, group, topology["kinds"][_inherited([node, group, defaults], "kind")], defaults]


def _inherited(levels: list[Cursor], key: str) -> str:
    return next(filter(None, (level[key].text() for level in levels)), "")


def _configured(levels: list[Cursor], plug: dict[str, str | None]) -> tuple[list[str], str | None]:
    """The addresses that the node's `exec` commands give this interface, except link-local ones, and their VLAN.

    A subinterface such as `eth1.10` counts only if the interface itself has no address.
    """
    commands = "\n".join(command.name() for level in levels for command in level["exec"].items())
    found: dict[str, list[str]] = {"": []} if plug.get("ipv4") or plug.get("ipv6") else {}
    for before, address, after in _ADDRESS.findall(commands):
        interface, _, tag = (before or after).partition(".")
        if interface == plug.get("interface") and not address.lower().startswith(("fe80:", "169.254.")):
            found.setdefault(tag, []).append(address)
    vlan = "" if "" in found else next(filter(str.isdigit, found), "")
    return found.get(vlan, []), vlan or None


def _cables(lab: Lab, topology: Cursor, nodes: dict[str, Cursor]) -> dict[str, dict[str, str | None]]:
    """Add the cables, and return the settings of each node's first interface."""
    plugs: dict[str, dict[str, str | None]] = {}
    outside = 0
    for link in topology["links"].items():
        kind = (link["type"].text() or "veth").lower()
        if kind not in (known := (*_INSIDE, *_OUTSIDE)):
            raise link["type"].error(unknown("link type", kind, known))
        if kind in _OUTSIDE:
            outside += 1
            continue
        ends = [_endpoint(link, index) for index in range(len(link["endpoints"].items()))]
        if len(ends) != 2:
            raise link.error("a link has two endpoints, such as [leaf1:eth1, spine:eth1]")
        if any(name in _OUTSIDE and name not in nodes for name, _ in ends):
            outside += 1
            continue
        for name, plug in ends:
            plugs.setdefault(name, plug)
        a, b = (End(name, plug["interface"]) for name, plug in ends)
        lab.add_cable(a, b, Record.of(link.place, mtu=link["mtu"].text()))
    if outside:
        lab.notes.append(f"links that lead out of the lab are dropped: {outside:,}")
    return plugs


def _endpoint(link: Cursor, index: int) -> tuple[str, dict[str, str | None]]:
    """In the brief form an endpoint is `node:interface`, and the link lists the addresses of both."""
    end = link["endpoints"].items()[index]
    if isinstance(end.value, dict):
        return end["node"].name(), {key: end[key].text() for key in ("interface", "mac", "ipv4", "ipv6")}
    name, _, interface = map(str.strip, end.name().partition(":"))
    if not interface:
        raise end.error(f"expected node:interface, not {name!r}")
    addresses = {
        key: item.text() for key in ("ipv4", "ipv6") for item in link[key].items()[index : index + 1]
    }
    return name, {"interface": interface, **addresses}
