"""Mininet topologies, spelt as for `mn --topo`: `tree,depth=2`, or `FILE.py:NAME,ARGS` for a custom one.

A custom topology is the user's own program. It runs in a process of its own, so that what it prints, imports
or changes does not reach a running controller.
"""

import json
import os
import re
import subprocess
import sys
from ipaddress import IPv4Address
from pathlib import Path
from typing import Any

from stackweave.errors import InputError, unknown
from stackweave.network.formats import limits
from stackweave.network.formats.attributes import Record
from stackweave.network.formats.labs.lab import End, Lab, shaped_link, with_prefix
from stackweave.network.model import Network

PREFIX = "mininet:"
_CUSTOM = re.compile(r"(.+?\.py)(?:[:,](.*))?", re.S)
_WIRING = ("node1", "node2", "port1", "port2", "addr1", "addr2", "cls", "key")


def read(spelling: str) -> Network:
    custom = _CUSTOM.fullmatch(spelling)
    script, topo = (custom[1], custom[2] or "") if custom else ("", spelling)
    if script and not os.path.isfile(script):
        raise InputError(f"there is no file {script}")
    try:
        return _build(_describe(script, topo))
    except InputError as error:
        raise InputError(error.cause, error.location) from None


def _describe(script: str, topo: str) -> dict[str, Any]:
    runner = Path(__file__).with_name("mininet_runner.py")
    command = [sys.executable, "-P", str(runner), script, topo, str(limits.MAX_TOPO_PARTS)]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, check=False)
    try:
        answer: dict[str, Any] = json.loads(done.stdout)
    except ValueError:
        raise InputError(
            f"the script ended with status {done.returncode} before it gave a topology"
        ) from None
    if "known" in answer:
        hint = "" if script else " (a custom one is mininet:FILE.py:NAME)"
        raise InputError(unknown("topology", topo.partition(",")[0], answer["known"]) + hint)
    if "error" in answer:
        raise InputError(answer["error"])
    return answer


def _build(topo: dict[str, Any]) -> Network:
    """Hosts come in Mininet's order, in which it counts their addresses from 10.0.0.1/8."""
    lab = Lab(())
    for name in topo["switches"]:
        lab.add_node(name, Record(("switches", name)))
    lab.give_mininet_dpids({name: str(info.get("dpid") or "") for name, info in topo["switches"].items()})
    macs: dict[str, Any] = {}
    addresses: dict[str, Any] = {}

    def host_port(link: dict[str, Any]) -> int:
        return max((link[f"port{n}"] for n in "12" if link[f"node{n}"] in topo["hosts"]), default=0)

    # A host's address belongs to its lowest port, so that cable comes first.
    for link in sorted(topo["links"], key=host_port):
        ends = []
        for n in "12":
            name, port, given = link[f"node{n}"], link[f"port{n}"], link.get(f"params{n}")
            # A host counts its ports from 0, which OpenFlow does not allow if it turns out to be a router.
            ends.append(End(name, f"eth{port}" if name in topo["hosts"] else str(port)))
            macs.setdefault(name, link.get(f"addr{n}"))
            addresses.setdefault(name, given.get("ip") if isinstance(given, dict) else None)
        options = {key: value for key, value in link.items() if key not in _WIRING}
        lab.add_cable(ends[0], ends[1], shaped_link(("links", f"{ends[0].device}-{ends[1].device}"), options))
    for number, (name, info) in enumerate(topo["hosts"].items(), 1):
        if "router" in str(info.get("cls")).lower():
            lab.add_node(name, Record(("hosts", name)))
            continue
        # Mininet overwrites the address that a link gave, unless the host has `ip=None`.
        address = info.get("ip", IPv4Address("10.0.0.0") + number) or addresses.get(name)
        address = with_prefix(str(address) if address else None, 8)
        lab.add_host(name, Record.of(("hosts", name), address=address, mac=info.get("mac") or macs.get(name)))
        lab.unread.update(info.keys() - {"ip", "mac", "cls"})
    return lab.finish()
