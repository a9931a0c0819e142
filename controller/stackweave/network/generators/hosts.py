"""Hosts for a generated network, on switches that can serve them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import count as count_from
from itertools import cycle, islice
from random import Random

import numpy as np
from numpy.typing import NDArray

from stackweave.errors import InputError, unknown
from stackweave.network.functions import Function, Kind, protocol_name
from stackweave.network.lint import deliverable, some
from stackweave.network.model import Host, Network

MAX_HOSTS = 65_535
_TRIED = 200
"""How many switches are tried for each protocol, unless there are more hosts than that."""

Reach = Callable[[Network], NDArray[np.bool_]]
"""Which hosts have a path to which. The diagonal says whether a host could reach another on its own switch."""


def add_hosts(
    network: Network, count: int, protocols: Sequence[str] = (), seed: int = 1, reach: Reach | None = None
) -> Network:
    """Add hosts h1, h2 and so on. They take `protocols` in rotation, by default only the network's first.

    Each host gets a switch that can take and deliver its protocol, and shares it only when the switches run
    out. If too few switches can, some are given `forward`. With `reach`, hosts are placed so that as many as
    possible reach one another.
    """
    if not 0 <= count <= MAX_HOSTS:
        raise InputError(f"--hosts is from 0 to {MAX_HOSTS:,}, not {count:,}")
    kinds = [protocol_name(protocol) for protocol in protocols] or [network.protocols[0]]
    for protocol in kinds:
        if protocol not in network.protocols:
            raise InputError(unknown("protocol", protocol, network.protocols))
    wanted = list(islice(cycle(kinds), count))
    random = Random(f"hosts {seed}")
    sites: list[tuple[str, str]] = []
    for protocol in dict.fromkeys(wanted):
        network, able = _make_room(network, protocol, wanted.count(protocol), random)
        sites += [(at, protocol) for at in able]
    joined = reach(replace(network, hosts=_hosts(network, sites))) if reach and count > 1 else None
    chosen = _choose(sites, wanted, joined)
    notes = network.notes
    if joined is not None and (apart := _pairs_apart(chosen, joined)):
        advice = "`stackweave suggest --hosts` finds the upgrades that join them"
        notes += (f"{apart:,} of the {count * (count - 1):,} host pairs have no path; {advice}",)
    return replace(network, hosts=network.hosts + _hosts(network, [sites[i] for i in chosen]), notes=notes)


def _hosts(network: Network, sites: list[tuple[str, str]]) -> tuple[Host, ...]:
    names = (f"h{number}" for number in count_from(1))
    free = (name for name in names if name not in network.node_index and name not in network.hosts_by_name)
    return tuple(Host(next(free), at, protocol) for at, protocol in sites)


def _make_room(network: Network, protocol: str, count: int, random: Random) -> tuple[Network, list[str]]:
    """Switches that can serve hosts of `protocol`, in random order, and the network in which they can."""
    able, others = [], []
    for node in random.sample(network.nodes, len(network.nodes)):
        takes = any(function.takes == protocol for function in node.functions)
        if takes and deliverable(network, Host("", node.name, protocol)):
            able.append(node.name)
            if len(able) == max(count, _TRIED):
                break
        else:
            others.append((not takes, node.name))
    # Two hosts need two switches to have anything to route. More hosts than that can share.
    added = [
        name for _, name in sorted(others, key=lambda other: other[0])[: max(0, min(count, 2) - len(able))]
    ]
    if not added:
        return network, able
    forward = Function(Kind.FORWARD, protocol, protocol)
    nodes = tuple(
        replace(n, functions=(forward, *n.functions)) if n.name in added else n for n in network.nodes
    )
    note = f"too few switches could serve a host, so these now have '{forward}': {some(added)}"
    return replace(network, nodes=nodes, notes=(*network.notes, note)), able + added


def _choose(sites: list[tuple[str, str]], wanted: list[str], joined: NDArray[np.bool_] | None) -> list[int]:
    """Place each host on the least used site that has the most paths to and from the hosts already placed."""
    mutual = np.zeros(len(sites), int) if joined is None else (joined & joined.T).sum(axis=1)
    paths = np.zeros(len(sites), int)
    free: dict[str, list[int]] = {}
    chosen = []
    for protocol in wanted:
        if not free.get(protocol):
            free[protocol] = [index for index, site in enumerate(sites) if site[1] == protocol]
        options = free[protocol]
        best = -1 if joined is None else int(np.argmax(paths[options] * (len(sites) + 1) + mutual[options]))
        chosen.append(options.pop(best))
        if joined is not None:
            paths += joined[chosen[-1]].astype(int) + joined[:, chosen[-1]]
    return chosen


def _pairs_apart(chosen: list[int], joined: NDArray[np.bool_]) -> int:
    uses = np.bincount(chosen, minlength=len(joined))
    return int(uses @ ~joined @ uses - uses @ ~joined.diagonal())
