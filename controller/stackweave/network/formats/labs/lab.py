"""A draft of switches, hosts and the cables between their interfaces."""

import re
from collections import Counter, defaultdict
from itertools import count
from typing import Any, NamedTuple

from stackweave.errors import InputError, unknown
from stackweave.network.assembly import checked
from stackweave.network.formats.attributes import Place, Record, placed
from stackweave.network.formats.draft import Draft
from stackweave.network.formats.interfaces import port_numbers
from stackweave.network.formats.quantities import scaled
from stackweave.network.lint import some
from stackweave.network.model import Network
from stackweave.network.schema import HostEntry, number

_ROUTER = re.compile(r"r\d+$|.*router", re.I)


class End(NamedTuple):
    """One end of a cable: a device, and its interface's name or number if the file gives it."""

    device: str
    interface: str | None = None


class Cable(NamedTuple):
    ends: tuple[End, End]
    record: Record
    directed: bool = False


class Lab(Draft):
    """Readers add nodes, hosts and cables in any order, then call `finish`."""

    def __init__(self, place: Place) -> None:
        super().__init__(place)
        self.cables: list[Cable] = []
        self.unread: set[str] = set()
        """The keys of the file that have no place in a network."""

    def add_host(self, name: str, record: Record) -> None:
        """The record may have an `address`, a `mac`, a `protocol` and a `vlan`."""
        if name in self.hosts:
            raise placed(InputError(f"two hosts are named {name!r}"), record.place)
        self.hosts[name] = record

    def add_cable(self, a: End, b: End, record: Record, directed: bool = False) -> None:
        self.cables.append(Cable((a, b), record, directed))

    def give_mininet_dpids(self, given: dict[str, str | None]) -> None:
        """Give each of these switches its hexadecimal dpid, or else the first number in its name."""
        taken, left = {0}, []
        for name, text in given.items():
            if text and not re.fullmatch("(?:0x)?[0-9a-f]{1,16}", text.replace(":", "").lower()):
                cause = f"the dpid of {name} is up to 16 hexadecimal digits, not {text!r}"
                raise placed(InputError(cause), self.nodes[name].place)
            digits = re.search("[0-9]{1,18}", name)
            dpid = int(text.replace(":", ""), 16) if text else int(digits[0]) if digits else 0
            if dpid in taken:
                left.append(name)
            else:
                self.nodes[name].put("dpid", dpid)
                taken.add(dpid)
        if left:
            cause = "switches to which Mininet would give no dpid, 0 or another switch's get a free one"
            self.notes.append(f"{cause}: {some(left)}")

    def finish(self, *, number_ports: bool = False, names: str | None = "id") -> Network:
        """Build the network.

        With `number_ports`, an end with no interface gets its device's next port, as in Mininet.
        """
        for cable in self.cables:
            for end in cable.ends:
                if end.device not in self.nodes and end.device not in self.hosts:
                    cause = unknown("node", end.device, [*self.nodes, *self.hosts])
                    raise placed(InputError(cause), cable.record.place)
        for name in self.hosts.keys() & self.nodes.keys():
            raise placed(InputError(f"{name!r} is both a host and a switch"), self.hosts[name].place)
        self._promote_relays()
        plugs: defaultdict[str, list[tuple[str, str | None]]] = defaultdict(list)
        figures = set()
        for ((a, b), record, directed), ports in zip(self.cables, self._ports(number_ports), strict=True):
            if a.device in self.nodes and b.device in self.nodes:
                record.put("ports", ports if ports[0] else None)
                self.add_edge(a.device, b.device, directed, record)
            else:
                host, at, port = (a, b, ports[1]) if a.device in self.hosts else (b, a, ports[0])
                plugs[host.device].append((at.device, port))
                figures.update(record.left())
        named = self.named(names)
        self._attach(plugs, named)
        for found, what in ((figures, "settings of hosts' cables"), (self.unread, "settings")):
            if found:
                self.notes.append(f"{what} that are dropped: {some(sorted(found), 12)}")
        return self.build(named)

    def _promote_relays(self) -> None:
        """Turn a host into a node if its name shows a router, or if other hosts are cabled to it."""
        pairs = [(a.device, b.device) for (a, b), *_ in self.cables]
        pairs += [pair[::-1] for pair in pairs]
        degree = Counter(device for device, _ in pairs)
        relays = {name for name in self.hosts if degree[name] > 1 and _ROUTER.match(name)}
        relays |= {
            a for a, b in pairs if a in self.hosts and b in self.hosts and (degree[a] > 1 or degree[b] == 1)
        }
        if promoted := [name for name in self.hosts if name in relays]:
            self.notes.append(f"hosts that route or are cabled to hosts become nodes: {some(promoted)}")
        for name in promoted:
            self.nodes[name] = Record(self.hosts.pop(name).place)

    def _ports(self, number_all: bool) -> list[list[str | None]]:
        """Each cable's two port numbers. A host's end has none, and a link has both or neither."""
        ends = (end for cable in self.cables for end in cable.ends if end.device in self.nodes)
        ports = port_numbers(((device, name) for device, name in ends if name), self.notes)
        taken = {(device, port) for (device, _), port in ports.items()}
        counters = {device: map(str, count(1)) for device in self.nodes}

        def port(device: str, interface: str | None, is_needed: bool) -> str | None:
            if device in self.nodes and interface:
                return ports[device, interface]
            if device in self.nodes and is_needed:
                return next(free for free in counters[device] if (device, free) not in taken)
            return None

        found = []
        for cable in self.cables:
            is_needed = number_all or any(end.interface and end.device in self.nodes for end in cable.ends)
            found.append([port(*end, is_needed) for end in cable.ends])
        return found

    def _attach(self, plugs: dict[str, list[tuple[str, str | None]]], named: dict[str, str]) -> None:
        entries, protocols = {}, {"ipv4"}
        owners: dict[tuple[str, str], str] = {}
        holders: dict[str, str] = {}
        for name, record in self.hosts.items():
            if name in plugs:
                at, port = plugs[name][0]
                # A network's hosts may share a port, but two cables cannot.
                if port and (other := owners.setdefault((at, port), name)) != name:
                    cause = f"duplicate port: {port} of {at} already belongs to host {other}"
                    raise placed(InputError(cause), record.place)
                entry = {key: record.take(key) or None for key in ("address", "mac", "protocol", "vlan")}
                entry["address"] = self._usable(name, entry["address"], holders) or None
                entries[name] = entry | {"at": named[at], "port": port}
                protocols |= {"ipv6"} if ":" in str(entry["address"]) else set()
                self.unread.update(record.left())
                try:
                    checked(HostEntry, entries[name])
                except InputError as error:
                    raise placed(InputError(f"host {name}: {error}"), record.place) from None
        self.graph.put("hosts", entries or None)
        self.graph.put("protocols", sorted(protocols) if len(protocols) > 1 else None)
        if loose := [name for name in self.hosts if name not in plugs]:
            self.notes.append(f"hosts with no cable are dropped: {some(loose)}")
        if several := [f"{name} (at {named[at[0][0]]})" for name, at in plugs.items() if len(at) > 1]:
            self.notes.append(f"a host has one cable, so these keep only their first: {some(several)}")

    def _usable(self, host: str, given: str | list[str] | None, holders: dict[str, str]) -> Any:
        """The addresses that the host can keep. 0.0.0.0 stands for none, and a lab's tenants may share one."""
        if isinstance(given, list):
            return [address for address in given if self._usable(host, address, holders)]
        if not given or (address := given.partition("/")[0]) == "0.0.0.0":
            return None
        if (first := holders.setdefault(address, host)) != host:
            self.notes.append(f"{host} loses the address {address}, which {first} has too")
            return None
        return given


def shaped_link(place: Place, options: dict[str, Any]) -> Record:
    """A link's record from the options of Mininet's TCLink. To `tc`, a delay with no unit is in microseconds."""
    values = {key: value for key, value in options.items() if value not in (None, "")}
    if "delay" in values:
        delay = re.sub("secs?$", "s", str(values["delay"]).strip())
        values["delay"] = delay if delay[-1:].isalpha() else f"{delay} us"
    try:
        if loss := number(values.pop("loss", 0)):
            values["reliability"] = scaled(max(100 - loss, 0), 0.01)
    except InputError as error:
        raise placed(InputError(f"loss: {error.cause}"), place) from None
    return Record.of(place, **values)


def with_prefix(address: str | None, length: int) -> str | None:
    return f"{address}/{length}" if address and "/" not in address else address
