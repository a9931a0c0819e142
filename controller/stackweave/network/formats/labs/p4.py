"""The topology.json of the P4 tutorials, and the p4app.json of p4-utils."""

import re
from typing import Any

from stackweave.errors import unknown
from stackweave.network.formats.attributes import Record
from stackweave.network.formats.labs.cursor import Cursor
from stackweave.network.formats.labs.lab import End, Lab, shaped_link, with_prefix
from stackweave.network.model import Network

_WITH_PORT = re.compile(r"(.+)-p([0-9]+)")
_STRATEGIES = {
    "l2": "10.0.{high}.{low}/16",
    "mixed": "10.{upper}.{switch}.{low}/24",
    "l3": "10.{switch}.{low}.2/24",
}
"""The address that each of p4-utils' assignment strategies gives a host named `hN` on a switch named `sM`."""


def recognises(document: dict[str, Any]) -> bool:
    topology = document.get("topology", document)
    if not isinstance(topology, dict) or not {"switches", "links"} <= topology.keys():
        return False
    # A network file that says `switches` for `nodes` is a mistake to report.
    devices = [
        d
        for key in ("switches", "hosts")
        if isinstance(topology.get(key), dict)
        for d in topology[key].values()
    ]
    keys = set(topology).union(*(device for device in devices if isinstance(device, dict)))
    return keys.isdisjoint(("nodes", "protocols", "max_stack", "functions", "at"))


def build(document: Cursor) -> Network:
    topology = document["topology"] if "topology" in document.mapping() else document
    lab = Lab(topology.place)
    switches, hosts = topology["switches"].entries(), topology["hosts"].entries()
    for name, node in (switches | topology["routers"].entries()).items():
        lab.add_node(name, Record(node.place))
        lab.unread.update(node.mapping())
    lab.give_mininet_dpids({name: switch["dpid"].text() for name, switch in switches.items()})
    plugs: dict[str, tuple[str, str | None, str | None]] = {}
    links = topology["links"].items()
    # The first tutorials listed their hosts by name alone, and numbered ports and addresses by a rule.
    is_early = topology is document and isinstance(topology["hosts"].value, list)
    if is_early:
        links.sort(key=lambda link: (not hosts.keys() & _names(link), "".join(sorted(_names(link)))))
    for link in links:
        options = topology["default"].mapping() | _options(link)
        a, b = (
            _end(name, options.pop(f"port{side}", None), lab) for side, name in enumerate(_names(link), 1)
        )
        for side, (near, far) in enumerate(((a, b), (b, a)), 1):
            address = Cursor(options.pop(f"params{side}", None), link.place)["ip"].text()
            plugs.setdefault(near.device, (far.device, address, options.pop(f"addr{side}", None)))
        lab.add_cable(a, b, shaped_link(link.place, options))
    strategy = (topology["assignment_strategy"].text() or ("mixed" if is_early else "manual")).strip().lower()
    if strategy not in (known := [*_STRATEGIES, "manual"]):
        raise topology["assignment_strategy"].error(unknown("strategy", strategy, known))
    for name, host in hosts.items():
        switch, address, mac = plugs.get(name, ("", None, None))
        address = _assigned(strategy, name, switch) or host["ip"].text() or address
        address = None if address == "auto" else with_prefix(address, 24)
        lab.add_host(name, Record.of(host.place, address=address, mac=host["mac"].text() or mac))
        lab.unread.update(host.mapping().keys() - {"ip", "mac"})
        if address is None and strategy in _STRATEGIES:
            lab.unread.add(f"the {strategy} address of {name}")
    return lab.finish(number_ports=True)


def _names(link: Cursor) -> list[str]:
    if not 2 <= len(items := link.items()) <= 4:
        raise link.error('a link is a list such as ["h1", "s1-p1"]')
    return [item.name() for item in items[:2]]


def _options(link: Cursor) -> dict[str, Any]:
    """After its ends, a link has a mapping in p4-utils, and a delay in ms and a bandwidth in the tutorials."""
    rest = link.items()[2:]
    if rest and isinstance(rest[0].value, dict):
        return rest[0].mapping()
    options = dict(zip(("delay", "bw"), (item.text() for item in rest), strict=False))
    if (delay := options.get("delay")) and not delay[-1].isalpha():
        options["delay"] = f"{delay} ms"
    return options


def _end(name: str, port: Any, lab: Lab) -> End:
    if name not in lab.nodes and (match := _WITH_PORT.fullmatch(name)) and match[1] in lab.nodes:
        return End(match[1], match[2])
    return End(name, None if port is None else str(port))


def _assigned(strategy: str, host: str, switch: str) -> str | None:
    numbers = re.fullmatch(r"h([0-9]{1,4}) (?:s([0-9]{1,4})|.*)", f"{host} {switch}")
    if strategy not in _STRATEGIES or not numbers or not (numbers[2] or strategy == "l2"):
        return None
    (high, low), (upper, lower) = divmod(int(numbers[1]), 256), divmod(int(numbers[2] or 0), 256)
    return _STRATEGIES[strategy].format(high=high, low=low, upper=upper, switch=lower)
