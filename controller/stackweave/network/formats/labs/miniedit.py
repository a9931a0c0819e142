"""MiniEdit's drawings (.mn), with the dpids, ports and addresses that running one would give."""

from ipaddress import IPv4Network
from typing import Any

from stackweave.network.formats.attributes import Record
from stackweave.network.formats.labs.cursor import Cursor
from stackweave.network.formats.labs.lab import End, Lab, shaped_link, with_prefix
from stackweave.network.model import Network

_READ = {"hostname", "nodeNum", "switchType", "controllers", "sched", "dpid", "ip"}


def recognises(document: dict[str, Any]) -> bool:
    switches = document.get("switches")
    return isinstance(switches, list) and any(isinstance(item, dict) and "opts" in item for item in switches)


def build(document: Cursor) -> Network:
    lab = Lab(())
    dpids = {}
    for switch in document["switches"].items():
        name = _name(lab, switch, "s")
        lab.add_node(name, Record.of(switch.place, x=switch["x"].text(), y=switch["y"].text()))
        if switch["opts"]["switchType"].text() != "legacyRouter":
            dpids[name] = switch["opts"]["dpid"].text()
    lab.give_mininet_dpids(dpids)
    for host in document["hosts"].items():
        address = host["opts"]["ip"].text() or _default_address(document["application"]["ipBase"], host)
        # MiniEdit hands Mininet an address without its prefix, and Mininet then takes /8.
        lab.add_host(_name(lab, host, "h"), Record.of(host.place, address=with_prefix(address, 8)))
    for link in document["links"].items():
        lab.add_cable(
            End(link["src"].name()), End(link["dest"].name()), shaped_link(link.place, link["opts"].mapping())
        )
    return lab.finish(number_ports=True)


def _name(lab: Lab, device: Cursor, letter: str) -> str:
    lab.unread.update(key for key, value in device["opts"].mapping().items() if value and key not in _READ)
    return device["opts"]["hostname"].text() or letter + device["number"].name()


def _default_address(base: Cursor, host: Cursor) -> str:
    number = host["opts"]["nodeNum"].text() or host["number"].name()
    try:
        return str(IPv4Network(base.text() or "10.0.0.0/8", strict=False)[int(number)])
    except (ValueError, IndexError):
        raise host.error(f"host number {number} has no address in the IP base {base.value}") from None
