"""The rules that every Network obeys, wherever it came from."""

import sys
from collections.abc import Hashable, Iterable
from ipaddress import IPv4Address, IPv6Address
from itertools import chain
from typing import Any

from stackweave.errors import InputError, Location, unknown
from stackweave.network.functions import Function
from stackweave.network.parts import UNBOUNDED, Address, Host, Link, Node, Parts
from stackweave.network.profiles import FEWEST_LABELS, Profile, common_labels
from stackweave.network.sids import check_sids

MAX_VLAN = 4094

_GREATEST = sys.float_info.max


def validate(network: Parts) -> None:
    """Raise InputError, located as in a network file, at the first rule that is broken."""
    check_max_stack(network.max_stack, ("max_stack",))
    if not network.nodes:
        raise InputError("a network needs at least one node", ("nodes",))
    claims = _Claims()
    for index, protocol in enumerate(network.protocols):
        claims.take("protocol", protocol, "an earlier entry", ("protocols", index))
    _check_functions(network)
    _check_nodes(network, claims)
    check_sids(network)
    _check_links(network, claims)
    for host in network.hosts:
        _check_host(network, host, claims)


def check_types(network: Parts) -> None:
    """Check the types of the parts, for a network that was built in Python rather than read from a file."""
    for key, kind in (("nodes", Node), ("links", Link), ("hosts", Host)):
        for index, part in enumerate(getattr(network, key)):
            if not isinstance(part, kind):
                raise InputError(f"expected a {kind.__name__}, not {part!r}", (key, index))
            for function in getattr(part, "functions", None) or ():
                if not isinstance(function, Function):
                    cause = f"expected a Function, as `Function.parse` gives them, not {function!r}"
                    raise InputError(cause, (key, index, "functions"))
            if not isinstance(address := getattr(part, "address", None), Address | None):
                cause = f"expected an address as `ipaddress.ip_interface` gives it, not {address!r}"
                raise InputError(cause, (key, index, "address"))


def plain(value: Any) -> Any:
    """Python's own number in place of NumPy's."""
    return value.item() if getattr(value, "shape", None) == () else value


def check_max_stack(value: object, location: Location = ()) -> None:
    if value != UNBOUNDED and not (isinstance(value, int) and not isinstance(value, bool) and value >= 1):
        cause = f"the greatest stack height is a whole number from 1, or 'unbounded', not {value!r}"
        raise InputError(cause, location)


class _Claims:
    """Tracks the owner of each value that must be unique, such as a dpid or a port."""

    def __init__(self) -> None:
        self._owners: dict[tuple[str, Hashable, str], str] = {}

    def take(self, what: str, value: Hashable, owner: str, location: Location, at: str = "") -> None:
        if value is not None:
            self.require_free(what, value, location, at)
            self._owners[what, value, at] = owner

    def require_free(self, what: str, value: Hashable, location: Location, at: str = "") -> None:
        if (what, value, at) in self._owners:
            scope = f" of {at}" if at else ""
            cause = f"duplicate {what}: {value}{scope} already belongs to {self._owners[what, value, at]}"
            raise InputError(cause, location)


def _check_name(name: str, location: Location) -> None:
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"a name is text that is not blank, not {name!r}", location)
    if not name.isprintable() and any(
        c < " " or "\x7f" <= c <= "\x9f" or "\ud800" <= c <= "\udfff" for c in name
    ):
        raise InputError(f"the name {name!r} holds a control character", location[:-1])


def _check_cost(cost: float, location: Location) -> None:
    if not 0 <= cost <= _GREATEST:
        raise InputError(f"a cost is a finite number, zero or more, not {cost}", location)


def _check_protocols(network: Parts, names: Iterable[str], location: Location) -> None:
    for name in names:
        if name not in network.protocols:
            raise InputError(unknown("protocol", name, network.protocols), location)


def _check_functions(network: Parts) -> None:
    """Check each function once, however many nodes share it. Look up its owner only to report an error."""
    lists = [node.functions for node in network.nodes]
    lists += [link.functions for link in network.links if link.functions]
    everyone = list(chain.from_iterable({id(functions): functions for functions in lists}.values()))
    known = set(network.protocols)
    for function in dict(zip(map(id, everyone), everyone, strict=True)).values():
        if not (0 <= function.cost <= _GREATEST and function.takes in known and function.gives in known):
            location = (*_owner(network, function), "functions")
            _check_cost(function.cost, location)
            _check_protocols(network, (function.takes, function.gives), location)


def _owner(network: Parts, function: Function) -> Location:
    owners: chain[Location] = chain(
        (("nodes", node.name) for node in network.nodes if function in node.functions),
        (("links", i) for i, link in enumerate(network.links) if function in (link.functions or ())),
    )
    return next(owners)


def _check_nodes(network: Parts, claims: _Claims) -> None:
    labels = common_labels(())
    for index, node in enumerate(network.nodes):
        here = ("nodes", node.name)
        _check_name(node.name, here)
        if network.node_index[node.name] != index:
            raise InputError(f"two nodes are named {node.name!r}", here)
        if node.accepts:
            _check_protocols(network, node.accepts, (*here, "accepts"))
        if node.dpid is not None:
            claims.take("dpid", hex(node.dpid), node.name, (*here, "dpid"))
        if node.max_labels < 1:
            raise InputError("a switch must carry at least one label", (*here, "max_labels"))
        if node.profile is not None:
            if not isinstance(node.profile, Profile):
                raise InputError(
                    f"expected a Profile, as `Profile.of` gives it, not {node.profile!r}", (*here, "profile")
                )
            first, last = node.profile.traits.labels
            if len(labels := range(max(first, labels.start), min(last + 1, labels.stop))) < FEWEST_LABELS:
                cause = f"fewer than {FEWEST_LABELS} of these labels are also accepted by the earlier nodes"
                raise InputError(cause, (*here, "profile", "labels"))


def _check_links(network: Parts, claims: _Claims) -> None:
    known = network.node_index
    for index, link in enumerate(network.links):
        if link.source not in known or link.target not in known:
            key, name = ("from", link.source) if link.source not in known else ("to", link.target)
            cause = unknown("node", name, known)
            if name in network.hosts_by_name:
                cause = f"{name!r} is a host; links join nodes, and a host's `at` attaches it"
            raise InputError(cause, ("links", index, key))
        if link.cost != 1:
            _check_cost(link.cost, ("links", index, "cost"))
        if link.ports:
            owner = f"the link from {link.source} to {link.target}"
            for name, port in zip((link.source, link.target), link.ports, strict=True):
                claims.take("port", port, owner, ("links", index, "ports"), at=name)


def _check_host(network: Parts, host: Host, claims: _Claims) -> None:
    here = ("hosts", host.name)
    _check_name(host.name, here)
    if host.name in network.node_index:
        raise InputError(f"{host.name!r} is already the name of a node", here)
    claims.take("name", host.name, "an earlier host", here)
    if host.at not in network.node_index:
        raise InputError(unknown("node", host.at, network.node_index), (*here, "at"))
    for protocol in host.protocols:
        if protocol in ("ipv4", "ipv6") and protocol not in network.protocols:
            known = ", ".join(network.protocols) or "no protocol"
            cause = f"the host speaks {protocol}, but the network has only {known}; add it to `protocols`"
            raise InputError(cause, (*here, "protocol" if protocol == host.protocol else "address"))
    _check_protocols(network, [host.protocol], (*here, "protocol"))
    claims.require_free(
        "port", host.port, (*here, "port"), at=host.at
    )  # Hosts may share a port with each other, but not with a link.
    claims.take("mac", host.mac, host.name, (*here, "mac"))
    if host.vlan is not None and not 1 <= host.vlan <= MAX_VLAN:
        raise InputError(f"a VLAN is a number from 1 to {MAX_VLAN}, not {host.vlan}", (*here, "vlan"))
    if host.address and host.address.version != host.ip_version:
        cause = (
            f"a host of protocol {host.protocol} has an IPv{host.ip_version} address, not {host.address.ip}"
        )
        raise InputError(cause, (*here, "address"))
    if host.more_addresses and not host.address:
        raise InputError("a host with `more_addresses` needs a first `address`", (*here, "address"))
    for address in host.addresses:
        if not routable(address.ip):
            raise InputError(f"{address.ip} is not a unicast address that can be routed", (*here, "address"))
        claims.take("address", address.ip, host.name, (*here, "address"))
    for index, prefix in enumerate(host.routes):
        location = (*here, "routes", index)
        if prefix.version not in (host.ip_version, *(address.version for address in host.more_addresses)):
            raise InputError(
                f"a router needs an IPv{prefix.version} address to have {prefix} behind it", location
            )
        if prefix.prefixlen and not routable(prefix[-1]) and not routable(prefix[0]):
            raise InputError(f"{prefix} is not a unicast prefix that can be routed", location)
        claims.take("route", prefix, host.name, location)


def routable(ip: IPv4Address | IPv6Address) -> bool:
    """Whether a host can have this address."""
    broadcast = ip.version == 4 and int(ip) == 0xFFFF_FFFF
    return not (ip.is_multicast or ip.is_unspecified or ip.is_loopback or ip.is_link_local or broadcast)
